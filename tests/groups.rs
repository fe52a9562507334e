//! The groups and histograms of an index.

use joindex::{Bounds, Index, Value};
use proptest::prelude::*;

use crate::{
    properties::configuration,
    support::{Sandbox, assert_mentions, line, model::cases},
};

/// The bins cover the bounds, and each counts what its own ends would as bounds.
fn assert_bins_are_exact(index: &Index, bounds: &Bounds<'_>, most: usize) {
    let histogram = index.histogram(bounds, most).unwrap();
    let mut rest = index.range(bounds).unwrap();
    for bin in histogram.bins() {
        let mut own = Bounds::default();
        own.equal.clone_from(&bounds.equal);
        (own.from, own.to) = (vec![bin.from], vec![bin.to]);
        assert_eq!((bin.positions.start, &bin.positions), (rest.start, &index.range(&own).unwrap()));
        rest.start = bin.positions.end;
    }
    let is_finite =
        |value: Value<'_>| !value.is_null() && !matches!(value, Value::Float(float) if !float.is_finite());
    assert!(rest.is_empty() && histogram.bins().iter().filter(|bin| is_finite(bin.from)).count() <= most);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: configuration().cases / 4, ..configuration() })]

    #[test]
    fn groups_and_bins_agree_with_the_answers(case in cases(), bins in 1..5usize) {
        let sandbox = Sandbox::new();
        let index = case.join(&sandbox, &case.order_by()).query().unwrap();
        let keys: Vec<Vec<Value<'_>>> = (0..index.count()).map(|position| index.keys_at(position).unwrap()).collect();
        for fixed in 0..index.keys().len().min(if keys.is_empty() { 1 } else { 2 }) {
            let mut bounds = Bounds::default();
            bounds.equal = keys.last().map_or(Vec::new(), |last| last[..fixed].to_vec());
            assert_bins_are_exact(&index, &bounds, bins);
            let within = index.range(&bounds).unwrap();
            let expected = keys[within.start as usize..within.end as usize].chunk_by(|a, b| a[fixed] == b[fixed]);
            let groups = index.groups(&bounds, &[]).unwrap().map(Result::unwrap);
            assert_eq!(
                groups.map(|group| (group.value, group.positions.count())).collect::<Vec<_>>(),
                expected.map(|group| (group[0][fixed], group.len())).collect::<Vec<_>>()
            );
        }
    }
}

#[test]
fn extremes_and_many_texts_have_bins() {
    let sandbox = Sandbox::with(&[("floats", "x -inf -1e308 0.1 0.2 1e308 inf NaN NULL")]);
    sandbox.write("wide.csv", format!("x\n-{0}\n{0}\n0\n", "9".repeat(38)));
    sandbox.write_table("texts", "x", (0..12_000).map(|n| format!("t{n}")));
    for table in ["floats", "wide", "texts"] {
        for order in ["", "DESC NULLS FIRST"] {
            let index = sandbox.build(&format!("FROM {table} ORDER BY x {order}"));
            [1, 7].into_iter().for_each(|bins| assert_bins_are_exact(&index, &Bounds::default(), bins));
        }
    }
}

#[test]
fn a_frequent_text_among_many_has_a_bin_of_its_own() {
    let sandbox = Sandbox::new();
    let texts = (10_000..30_000).map(|n| format!("t{n}")).chain(vec!["t25000x".to_owned(); 2000]);
    sandbox.write_table("t", "x", texts);
    let index = sandbox.build("SELECT x FROM t a JOIN t b USING (x) ORDER BY x");
    for bins in [3, 20] {
        assert_bins_are_exact(&index, &Bounds::default(), bins);
        let histogram = index.histogram(&Bounds::default(), bins).unwrap();
        assert_eq!(Vec::from_iter(histogram.bins().iter().map(|bin| bin.count())), [15_001, 4_000_000, 4999]);
    }
}

#[test]
fn some_groups_or_bins_make_a_batch() {
    let sandbox = Sandbox::with(&[("t", "city,age a,1 a,2 b,4 c,")]);
    let (index, all) = (sandbox.build("FROM t ORDER BY city, age"), Bounds::default());
    let groups = index.groups(&all, &["0.5".parse().unwrap()]).unwrap();
    let later: Vec<_> = groups.clone().skip(1).map(Result::unwrap).collect();
    assert_eq!(groups.batch_of(&later).unwrap(), groups.clone().next_batch().unwrap().slice(1, 2));
    let histogram = index.histogram(&all, 3).unwrap();
    assert_eq!(
        histogram.batch_of(&histogram.bins()[1..]).unwrap(),
        histogram.to_batch().unwrap().slice(1, 2)
    );
}

#[test]
fn the_commands_print_groups_and_bins() {
    let sandbox = Sandbox::with(&[("t", "city,age a,1 a,2 a,9 a, b,4 c,")]);
    let index = sandbox.build("FROM t ORDER BY city, age");
    let printed = |words: &str| sandbox.run(&words.split(' ').collect::<Vec<_>>()).succeeded();
    assert_eq!(
        printed("groups q --quantile 0.5 --quantile 1"),
        "city,start,count,quantile_0.5,quantile_1\na,0,4,2,9\nb,4,1,4,4\nc,5,1,,\n"
    );
    assert_eq!(printed("groups q --equal a --from 2"), "age,start,count\n2,1,1\n9,2,1\n,3,1\n");
    assert_eq!(printed("groups q --equal z"), "age,start,count\n");
    assert_eq!(printed("histogram q --equal a --bins 3"), "from,to,count\n1,3,2\n4,6,0\n7,9,1\n,,1\n");
    assert_mentions(printed("histogram q --format table"), "city\na  4  ████…\nb  1  ██████████\n");
    sandbox
        .run(&["groups", "q", "--equal", "a", "--quantile", "0.5"])
        .failed(2, "needs key 3, but the order has 2 keys");
    sandbox.run(&["histogram", "q", "--bins", "0"]).failed(2, "from 1 to 10,000 bins");
    assert_eq!(line(&index.keys_at(4).unwrap()), "b,4");
}
