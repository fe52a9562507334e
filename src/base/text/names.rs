//! Matching the names that people type with those that exist.

use super::printing::quoted;

pub(crate) fn same_ignoring_case(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

/// Where `wanted` is among `names`: its exact spellings, or failing that those in another letter case.
pub(crate) fn find_name<S: AsRef<str>>(wanted: &str, names: &[S]) -> Vec<usize> {
    let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&at| same(names[at].as_ref(), wanted)).collect()
    };
    let exact = matching(|a, b| a == b);
    if exact.is_empty() { matching(same_ignoring_case) } else { exact }
}

/// The known name that `wanted` is most likely a slip for, if one is near enough.
pub(crate) fn nearest_name<'k, S: AsRef<str>>(wanted: &str, known: &'k [S]) -> Option<&'k str> {
    let comparable = |name: &str| name.to_lowercase().chars().take(200).collect::<String>();
    let wanted = comparable(wanted);
    let distance = |name: &&str| strsim::osa_distance(&wanted, &comparable(name));
    let nearest = known.iter().map(AsRef::as_ref).min_by_key(distance);
    nearest.filter(|name| distance(name) * 3 <= wanted.chars().count() + 1)
}

/// What to append to "no such name": the nearest known name, or else the known names.
pub(crate) fn suggestion<S: AsRef<str>>(wanted: &str, known: &[S]) -> String {
    const MOST_SHOWN: usize = 12;
    match nearest_name(wanted, known) {
        Some(name) => format!("; did you mean {}?", quoted(name)),
        None if known.is_empty() => String::new(),
        None => {
            let shown: Vec<String> =
                known.iter().take(MOST_SHOWN).map(|name| quoted(name.as_ref())).collect();
            format!("; known: {}{}", shown.join(", "), if known.len() > MOST_SHOWN { ", …" } else { "" })
        }
    }
}

/// `name`, or `name_2`, `name_3`, … if it is taken.
pub(crate) fn unused_name(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut candidate = name.to_owned();
    let mut number = 1;
    while is_taken(&candidate) {
        number += 1;
        candidate = format!("{name}_{number}");
    }
    candidate
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_name_is_suggested_and_a_far_one_is_not() {
        assert_eq!(suggestion("dets", &["origin", "dest"]), "; did you mean \"dest\"?");
        assert_eq!(suggestion("zzz", &["origin", "dest"]), "; known: \"origin\", \"dest\"");
    }
}
