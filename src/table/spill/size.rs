//! Amounts of memory, as people write them.

use crate::base::{
    error::{Error, Result},
    text::quoted,
};

/// Reads a number of bytes, such as `500MB` or `8GiB`. A `kB` is 1,000 bytes, and a `KiB` 1,024.
///
/// ```
/// assert_eq!(joindex::parse_size("1.5 GB")?, 1_500_000_000);
/// assert_eq!(joindex::parse_size("8gib")?, 8 << 30);
/// assert!(joindex::parse_size("-1MB").is_err() && joindex::parse_size("lots").is_err());
/// # Ok::<(), joindex::Error>(())
/// ```
pub fn parse_size(text: &str) -> Result<u64> {
    let lower = text.trim().to_ascii_lowercase();
    let number = lower.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let unit = &lower[number.len()..];
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t", "p"].iter().position(|&known| known == prefix);
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes.round() as u64)
        .ok_or_else(|| Error::usage(format!("{} is not a size, such as 500MB or 8GiB", quoted(text))))
}
