//! Jaro's similarity of short ASCII texts, with a bit for each character. `strsim` defines it, and does all other texts.

/// Winkler's bonus for a common start needs a similarity above this, and counts so many characters.
const LEAST_FOR_BONUS: f64 = 0.7;
const LONGEST_START: usize = 4;

pub(super) fn jaro(a: &str, b: &str) -> f64 {
    let is_short = |text: &str| (1..u64::BITS as usize).contains(&text.len()) && text.is_ascii();
    if !is_short(a) || !is_short(b) {
        return strsim::jaro(a, b);
    }
    let (a, b) = (a.as_bytes(), b.as_bytes());
    let mut places_in_b = [0u64; 128];
    b.iter().enumerate().for_each(|(place, &byte)| places_in_b[usize::from(byte & 127)] |= 1 << place);

    // Each character of `a` takes the first equal one of `b` that is within reach and not yet taken.
    let reach = (a.len().max(b.len()) / 2).saturating_sub(1);
    let (mut window, mut taken_of_a, mut taken_of_b) = ((2u64 << reach) - 1, 0u64, 0u64);
    for (place, &byte) in a.iter().enumerate() {
        let free = places_in_b[usize::from(byte & 127)] & window & !taken_of_b;
        taken_of_b |= free & free.wrapping_neg();
        taken_of_a |= u64::from(free != 0) << place;
        window = window << 1 | u64::from(place < reach);
    }
    let (matches, mut out_of_turn) = (f64::from(taken_of_a.count_ones()), 0u32);
    if taken_of_a == 0 {
        return 0.0;
    }
    while taken_of_a != 0 {
        out_of_turn +=
            u32::from(a[taken_of_a.trailing_zeros() as usize] != b[taken_of_b.trailing_zeros() as usize]);
        (taken_of_a, taken_of_b) = (taken_of_a & (taken_of_a - 1), taken_of_b & (taken_of_b - 1));
    }
    (matches / a.len() as f64 + matches / b.len() as f64 + (matches - f64::from(out_of_turn / 2)) / matches)
        / 3.0
}

pub(super) fn jaro_winkler(a: &str, b: &str) -> f64 {
    let similarity = jaro(a, b);
    if similarity <= LEAST_FOR_BONUS {
        return similarity;
    }
    let start = a.chars().zip(b.chars()).take(LONGEST_START).take_while(|(own, other)| own == other).count();
    similarity + 0.1 * start as f64 * (1.0 - similarity)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), cases: 3000, ..Default::default() })]

        #[test]
        fn the_bits_agree_with_strsim(a in "[a-d]{0,9}|[a-h]{55,66}|[aé]{3}", b in "[a-d]{0,9}|[a-h]{0,66}") {
            prop_assert_eq!(jaro(&a, &b), strsim::jaro(&a, &b));
            prop_assert_eq!(jaro_winkler(&a, &b), strsim::jaro_winkler(&a, &b));
        }
    }
}
