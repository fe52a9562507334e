//! Samples and shuffles: uniform, and the same for ever.

use std::collections::HashMap;

use joindex::{Sample, Shuffle};

use crate::support::{Sandbox, line};

/// Users rely on these to repeat an experiment years later. They must never change.
#[test]
fn seeds_give_the_same_positions_in_every_release() {
    let sample = |count: u128, seed| Sample::new(0..count, seed).take(5).collect::<Vec<_>>();
    let shuffle =
        |count: u128, seed| (0..5).filter_map(|k| Shuffle::new(count, seed).position(k)).collect::<Vec<_>>();
    assert_eq!(sample(10, 7), [5, 1, 0, 8, 4]);
    assert_eq!(sample(2_970_896_868, 7), [1275772239, 2196435990, 213923666, 921272158, 2215979513]);
    assert_eq!(
        sample(10u128.pow(30), 0)[..2],
        [842332844476823170633405681071, 669199083135234258999412606288]
    );
    assert_eq!(shuffle(10, 7), [5, 6, 1, 8, 3]);
    assert_eq!(shuffle(2_970_896_868, 7), [2622227757, 1237267198, 2085605561, 867912678, 1067005437]);
    assert_eq!(shuffle(u128::MAX, 0)[0], 151588415886939748584030359843839572972);
}

#[test]
fn every_position_comes_exactly_once() {
    for count in [0, 1, 2, 255, 256, 257, 5000] {
        let shuffle = Shuffle::new(count, 3);
        assert!((0..count).all(|k| shuffle.place_of(shuffle.position(k).unwrap()) == Some(k)));
        for mut positions in [
            Sample::new(0..count, 3).collect::<Vec<_>>(),
            (0..=count).filter_map(|k| shuffle.position(k)).collect(),
        ] {
            positions.sort_unstable();
            assert!(positions.into_iter().eq(0..count));
        }
    }
}

/// Pearson's statistic must lie within four standard deviations of its mean.
fn assert_fits(observed: &HashMap<String, f64>, shares: &HashMap<String, f64>) {
    let (draws, freedom) = (observed.values().sum::<f64>(), shares.len() as f64 - 1.0);
    let statistic: f64 = shares
        .iter()
        .map(|(cell, share)| (observed.get(cell).unwrap_or(&0.0) - draws * share).powi(2) / (draws * share))
        .sum();
    assert!(
        (statistic - freedom).abs() < 4.0 * (2.0 * freedom).sqrt(),
        "chi-square is {statistic} with {freedom} degrees of freedom"
    );
}

fn tally(cells: impl Iterator<Item = String>, each: f64) -> HashMap<String, f64> {
    let mut counts = HashMap::new();
    cells.for_each(|cell| *counts.entry(cell).or_default() += each);
    counts
}

#[test]
fn samples_and_shuffles_of_a_skewed_join_are_uniform() {
    let sandbox = Sandbox::new();
    // Key k has k rows, and so k² answers.
    sandbox.write_table("t", "k,n", (5..=60).flat_map(|key| (0..key).map(move |n| format!("{key},{n}"))));
    let index = sandbox.build("SELECT k, a.n, b.n FROM t a JOIN t b USING (k) ORDER BY k");
    let shares =
        (5..=60u32).map(|key| (key.to_string(), f64::from(key * key) / index.count() as f64)).collect();
    let key_at = |position: u128| line(&index.get(position).unwrap().unwrap()[..1]);
    let seeds = 0..2000;
    assert_fits(
        &tally(seeds.clone().flat_map(|seed| Sample::new(0..index.count(), seed).take(20)).map(key_at), 1.0),
        &shares,
    );
    assert_fits(
        &tally(
            seeds
                .flat_map(|seed| (0..20).map(move |k| (seed, k)))
                .map(|(seed, k)| key_at(Shuffle::new(index.count(), seed).position(k).unwrap())),
            1.0,
        ),
        &shares,
    );

    let mut printed = sandbox
        .says("sample q -n 3 --seed 9 --positions")
        .split(' ')
        .skip(1)
        .map(|row| row.split(',').next().unwrap().parse().unwrap())
        .collect::<Vec<u128>>();
    assert_eq!(printed, Sample::new(0..index.count(), 9).take(3).collect::<Vec<_>>());
    printed[0] = Shuffle::new(index.count(), 9).position(5).unwrap();
    assert_eq!(sandbox.says("get q 5 --shuffle 9"), sandbox.says(&format!("get q {}", printed[0])));
}

#[test]
fn all_orders_of_a_small_index_are_equally_likely() {
    let sampled =
        tally((0..24_000).map(|seed| format!("{:?}", Sample::new(0..5, seed).collect::<Vec<_>>())), 1.0);
    let shuffled = tally(
        (0..12_000)
            .map(|seed| Shuffle::new(5, seed))
            .map(|shuffle| format!("{:?}", (0..5).filter_map(|k| shuffle.position(k)).collect::<Vec<_>>())),
        1.0,
    );
    let shares = tally(sampled.keys().cloned(), 1.0 / 120.0);
    assert_eq!(shares.len(), 120);
    assert_fits(&sampled, &shares);
    assert_fits(&shuffled, &shares);
}
