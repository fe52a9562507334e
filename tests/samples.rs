//! Samples have the distributions that they promise. All seeds are fixed, and a bound is missed by chance about once in a million.

use std::collections::{BTreeMap, BTreeSet};

use joindex::{Bounds, Changes, ErrorKind, Index, Sampling, Shuffle, Subset, Value};

use crate::support::{Dice, Sandbox, assert_mentions, line, lines};

fn drawn(index: &Index, sampling: &Sampling) -> Vec<u128> {
    index.sample(sampling, &Bounds::default()).unwrap().map(Result::unwrap).collect()
}

fn tally<T: Ord>(items: impl IntoIterator<Item = T>) -> BTreeMap<T, f64> {
    let mut counts = BTreeMap::new();
    items.into_iter().for_each(|item| *counts.entry(item).or_default() += 1.0);
    counts
}

/// By Pearson's test, in which all that is expected less than ten times is one cell. Nothing else may occur.
#[track_caller]
fn assert_fits<T: Ord + std::fmt::Debug>(found: &BTreeMap<T, f64>, weights: &BTreeMap<T, f64>, what: &str) {
    assert!(found.keys().all(|own| weights.get(own) > Some(&0.0)), "{what}: {found:?} is not of {weights:?}");
    let scale = found.values().sum::<f64>() / weights.values().sum::<f64>();
    let pairs = weights.iter().map(|(own, weight)| (found.get(own).copied().unwrap_or(0.0), weight * scale));
    let (mut cells, rare): (Vec<_>, Vec<_>) = pairs.partition(|&(_, expected)| expected >= 10.0);
    cells.push(rare.into_iter().fold((10.0, 10.0), |(a, b), (own, expected)| (a + own, b + expected)));
    let distance: f64 = cells.iter().map(|(own, expected)| (own - expected).powi(2) / expected).sum();
    let freedom = cells.len() as f64;
    assert!(
        distance < freedom + 6.0 * (2.0 * freedom).sqrt() + 15.0,
        "{what}: {distance} in {freedom} cells"
    );
}

/// Each has a `?` where one more column can be selected.
const WEIGHTED: &[(&str, &str)] = &[
    ("SELECT a.id, b.id ? FROM a JOIN b USING (k) ORDER BY a.id, b.id", "a.w * b.f"),
    ("SELECT a.k, b.x ? FROM a JOIN b USING (k) ORDER BY b.x DESC", "a.w * b.w / (1 + a.x)"),
    ("SELECT a.x ? FROM a, b, c WHERE a.k = b.k AND b.j = c.j", "a.f * b.f * c.f * 0.1"),
    ("SELECT a.x, b.x ? FROM a, b ORDER BY 1, 2", "pow(10, 9 * a.w) * pow(10, -9 * b.w)"),
    ("SELECT a.id, b.id ? FROM a, b WHERE a.x < b.x ORDER BY a.id", "b.w * a.f"),
    ("SELECT a.id, b.id ? FROM a, b WHERE a.x < b.x AND a.j > b.j", "b.w"),
    (
        "SELECT a.id, b.id ? FROM a, b WHERE NOT EXISTS (FROM c WHERE c.x = a.id AND c.j = b.id) ORDER BY 1, 2",
        "b.f",
    ),
    (
        "SELECT a.id, b.id ? FROM a, b WHERE NOT EXISTS (FROM c WHERE c.x = a.id AND c.j = b.id) ORDER BY 1, 2",
        "a.w",
    ),
    ("SELECT a.id, b.id ? FROM a JOIN b ON a.k = b.k OR a.j = b.j ORDER BY 1, 2", "a.f * b.f"),
    ("SELECT a.x ? FROM a JOIN b ON a.k = b.k OR a.j = b.j ORDER BY 1", "a.w * b.w"),
    ("SELECT a.k, b.x ? FROM a JOIN b ON a.k <> b.k AND a.j = b.j ORDER BY 1", "b.x * b.x * a.w"),
    ("SELECT a.id, b.id ? FROM a JOIN b USING (k) ORDER BY a.id", "a.w + b.w"),
    ("SELECT a.id, b.x ? FROM a LEFT JOIN b ON a.x = b.id ORDER BY a.id", "coalesce(b.w, 7) * a.w"),
    ("SELECT DISTINCT a.x, b.x ? FROM a JOIN b USING (k) ORDER BY a.x", "(a.x + 1) * b.x"),
    ("SELECT a.k, count(*) ? FROM a JOIN b USING (j) GROUP BY a.k ORDER BY a.k", "sum(b.f)"),
    ("SELECT a.k, b.k ? FROM a, b GROUP BY a.k, b.k ORDER BY 1, 2", "count(*)"),
    ("SELECT a.id, b.id ? FROM a JOIN b USING (k) ORDER BY a.id, b.id LIMIT 9 OFFSET 5", "b.w"),
    ("SELECT a.id, b.id ? FROM a, b ORDER BY a.x + b.x, a.id, b.id LIMIT 12", "a.w * b.w"),
    ("SELECT a.id, rank() OVER (ORDER BY a.x) ? FROM a JOIN b USING (k) ORDER BY a.x", "b.w"),
    ("SELECT id, rank() OVER (ORDER BY x) AS place ? FROM a ORDER BY x", "1 / place"),
    (
        "SELECT p, q ? FROM (SELECT a.x p, b.w q FROM a JOIN b USING (k) UNION ALL SELECT a.x, c.w FROM a JOIN c USING (j)) ORDER BY p",
        "(p + 1) * q",
    ),
    ("SELECT p, q ? FROM (SELECT a.x p, b.x q FROM a, b EXCEPT SELECT x, j FROM c) ORDER BY p, q", "p * q"),
    ("SELECT a.x ? FROM a, b", "b.w > 1"),
    ("SELECT x ? FROM a", "2"),
];

fn random_tables(seed: u64) -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(seed));
    for table in ["a", "b", "c"] {
        let row = |id: usize| {
            let [k, j, x] = [3, 4, 6].map(|values| dice.below(values));
            let weight = if id == 0 { "1" } else { dice.pick(&["", "0", "1", "2", "5"]) };
            format!("{id},{k},{j},{x},{weight},{}e-3", 1 + dice.below(999))
        };
        sandbox.write_table(table, "id,k,j,x,w,f", Vec::from_iter((0..12).map(row)));
    }
    sandbox
}

/// Each answer with its weight, from a query that selects that.
fn answers_and_weights(sandbox: &Sandbox, query: &str, weight: &str) -> Vec<(String, f64)> {
    let index = sandbox.join(&query.replace('?', &format!(", CAST({weight} AS DOUBLE)"))).query().unwrap();
    let split = |own: String| {
        own.rsplit_once(',').map(|(row, weight)| (row.to_owned(), weight.parse().unwrap_or(0.0)))
    };
    lines(&index).into_iter().filter_map(split).collect()
}

#[test]
fn any_query_draws_by_its_weight_and_keeps_its_answers() {
    for (seed, &(query, weight)) in (0..).zip(WEIGHTED.iter().chain(WEIGHTED)) {
        let sandbox = random_tables(seed);
        let (all, what) = (answers_and_weights(&sandbox, query, weight), format!("{query} by {weight}"));
        let join = sandbox.join(&query.replace('?', "")).weight(weight);
        let index = sandbox.try_build(&join).unwrap_or_else(|error| panic!("{what}: {error}"));
        index.verify().unwrap();
        let rows = lines(&index);
        assert_eq!(tally(&rows), tally(all.iter().map(|(row, _)| row)), "{what}");
        let whole = index.with_hidden_columns();
        for (position, row) in (0..).zip(whole.iter(..)) {
            let first = whole.rank(&row.unwrap()).unwrap().unwrap();
            assert!(first <= position && rows[first as usize] == rows[position as usize], "{what}");
        }

        let row_at = |position: u128| &rows[position as usize];
        let exhausted = drawn(&index, &Sampling::of(u128::MAX, seed).weighted());
        assert_eq!(BTreeSet::from_iter(&exhausted).len(), exhausted.len(), "{what}");
        let weighing = all.iter().filter(|(_, weight)| *weight > 0.0).map(|(row, _)| row);
        assert_eq!(tally(exhausted.into_iter().map(row_at)), tally(weighing), "{what}");

        // Each group has its own scale, so even the lightest answers are drawn.
        let each = drawn(&index, &Sampling::of(2000, seed).weighted().with_replacement().per(1));
        for group in each.chunks(2000) {
            let positions = index.groups(&Bounds::default(), &[]).unwrap().map(|own| own.unwrap().positions);
            let own = positions.into_iter().find(|own| own.contains(&group[0])).unwrap();
            let (members, mut weights) = (BTreeSet::from_iter(own.clone().map(row_at)), BTreeMap::new());
            all.iter()
                .filter(|(row, _)| members.contains(row))
                .for_each(|(row, weight)| *weights.entry(row).or_default() += weight);
            // Equal rows of other groups differ in a hidden key.
            if rows.iter().filter(|row| members.contains(row)).count() == own.size() as usize {
                assert_fits(&tally(group.iter().copied().map(row_at)), &weights, &what);
            }
        }
        let mut weights = BTreeMap::new();
        all.iter().for_each(|(row, weight)| *weights.entry(row).or_default() += weight);
        let many = drawn(&index, &Sampling::of(10_000, seed).weighted().with_replacement());
        assert_fits(&tally(many.into_iter().map(row_at)), &weights, &what);
    }
}

#[test]
fn a_product_needs_no_join_and_changes_no_column() {
    let sandbox = random_tables(1);
    for &(query, weight) in [0, 2, 4, 6, 8].map(|at| &WEIGHTED[at]) {
        let plain = sandbox.join(&query.replace('?', "")).max_rows(0);
        let [plain, weighted] =
            [plain.clone(), plain.weight(weight)].map(|join| sandbox.try_build(&join).unwrap());
        assert_eq!(weighted.columns(), plain.columns());
        if query.contains("a.id, b.id ?") {
            assert_eq!(
                (weighted.rank_columns(), lines(&weighted)),
                (plain.rank_columns(), lines(&plain)),
                "{query}"
            );
        }
    }
    sandbox
        .try_build(&sandbox.join("SELECT a.id, b.id FROM a, b").weight("a.f::REAL * b.f::REAL").max_rows(0))
        .unwrap();
    let sum = sandbox.join("SELECT a.id, b.id FROM a JOIN b USING (k)").weight("a.w + b.w").max_rows(0);
    assert_eq!(sandbox.try_build(&sum).unwrap_err().kind(), ErrorKind::Refused);
}

fn of_weights(weights: &[&str]) -> Index {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "id,w", weights.iter().enumerate().map(|(id, weight)| format!("{id},{weight}")));
    sandbox.join("SELECT id FROM t ORDER BY id").weight("w").query().unwrap()
}

#[test]
fn without_replacement_each_draw_is_by_the_weights_that_are_left() {
    let (weights, index) = ([1e12, 8.0, 4.0, 2.0, 1.0], of_weights(&["1e12", "8", "4", "2", "1"]));
    let orders = tally((0..6000).map(|seed| drawn(&index, &Sampling::of(4, seed).weighted())));
    let chance = |order: &Vec<u128>| {
        let left = |at: usize| {
            (0..5).filter(|own| !order[..at].contains(own)).map(|own| weights[own as usize]).sum::<f64>()
        };
        (0..4).map(|at| weights[order[at] as usize] / left(at)).product()
    };
    assert_eq!(orders.len(), 24);
    assert_fits(&orders, &orders.keys().map(|order| (order.clone(), chance(order))).collect(), "orders");
}

#[test]
fn weights_that_fall_steeply_come_in_their_order() {
    let index = of_weights(&["1e-40", "1e60", "1e-20", "1", "1e40", "0", "1e20"]);
    assert_eq!(drawn(&index, &Sampling::of(9, 1).weighted()), [1, 4, 6, 3, 2, 0]);
    let sandbox = Sandbox::with(&[("t", "w 1e-200 1e200")]);
    assert_mentions(sandbox.join("FROM t").weight("w").query().unwrap_err(), "too far apart");
}

/// 400 users, each with all of 6 items, which weigh 1 to 6.
fn users_and_items() -> Index {
    let query = "SELECT u, i FROM range(400) users(u), range(6) items(i) ORDER BY u, i";
    joindex::Join::new(query).weight("i + 1").query().unwrap()
}

#[test]
fn groups_are_drawn_from_independently() {
    let index = users_and_items();
    for is_weighted in [false, true] {
        let weight = |item: u128| if is_weighted { item as f64 + 1.0 } else { 1.0 };
        let items = |seed: u64| {
            let sampling = Sampling::of(1, seed).per(1);
            Vec::from_iter(
                drawn(&index, &if is_weighted { sampling.weighted() } else { sampling })
                    .iter()
                    .map(|own| own % 6),
            )
        };
        let all = Vec::from_iter((0..20).map(items));
        let product =
            (0..36).map(|both| ((both / 6, both % 6), weight(both / 6) * weight(both % 6))).collect();
        let of_neighbours = all.iter().flat_map(|items| items.chunks(2).map(|pair| (pair[0], pair[1])));
        let of_seeds = all.chunks(2).flat_map(|pair| pair[0].iter().copied().zip(pair[1].iter().copied()));
        assert_fits(&tally(of_neighbours), &product, "neighbours");
        assert_fits(&tally(of_seeds), &product, "seeds");
    }
    let all = drawn(&index, &Sampling::of(9, 1).per(1));
    assert!(all.chunks(6).zip(0..).all(|(group, user)| {
        BTreeSet::from_iter(group.iter().copied()).into_iter().eq(6 * user..6 * user + 6)
    }));
    let (mut bounds, sampling) = (Bounds::default(), Sampling::of(2, 1).weighted().per(1));
    (bounds.from, bounds.to) = (vec![Value::from(7)], vec![Value::from(8)]);
    assert!(
        index
            .sample(&sampling, &bounds)
            .unwrap()
            .map(Result::unwrap)
            .eq(drawn(&index, &sampling)[14..18].to_vec())
    );
}

#[test]
fn a_fraction_keeps_each_answer_by_its_own_chance() {
    let index = users_and_items();
    let chances = |item: u128| (item as f64 + 1.0) / 3.5;
    type Case<'a> = (fn(Sampling) -> Sampling, &'a dyn Fn(u128) -> f64);
    let cases: [Case<'_>; 4] = [
        (|own| own, &|_| 0.4),
        (Sampling::with_replacement, &|_| 0.4),
        (|own| own.weighted().per(1), &|item| 1.0 - 0.6f64.powf(chances(item))),
        (|own| own.weighted().with_replacement(), &|item| 0.4 * chances(item)),
    ];
    for (case, (options, mean)) in cases.into_iter().enumerate() {
        let samples =
            Vec::from_iter((0..10).map(|seed| drawn(&index, &options(Sampling::fraction(0.4, seed)))));
        assert!(samples.iter().all(|own| own.is_sorted()));
        let counts = samples
            .iter()
            .map(tally)
            .flat_map(|own| (0..2400).map(move |at| (at % 6, own.get(&at).map_or(0, |&times| times as i32))));
        let chance = |item: u128, times: i32| match (case % 2, times) {
            (0, 0) => 1.0 - mean(item),
            (0, _) => mean(item) * f64::from(times == 1),
            _ => (-mean(item)).exp() * mean(item).powi(times) / (1..=times).map(f64::from).product::<f64>(),
        };
        let expected = (0..6).flat_map(|item| (0..12).map(move |times| ((item, times), chance(item, times))));
        assert_fits(&tally(counts), &expected.collect(), &format!("case {case}"));
    }
    assert_eq!([0.0, 1.0].map(|chance| drawn(&index, &Sampling::fraction(chance, 1)).len()), [0, 2400]);
    let huge =
        joindex::Join::new("FROM range(1000000) a, range(1000000) b, range(1000000) c").query().unwrap();
    assert!((850..1150).contains(&drawn(&huge, &Sampling::fraction(1e-15, 1)).len()));
}

#[test]
fn the_parts_of_a_sample_make_the_whole() {
    let index = users_and_items();
    for plain in [Sampling::of(4, 3), Sampling::fraction(0.3, 3)] {
        for whole in [
            plain.clone(),
            plain.clone().weighted(),
            plain.clone().per(1),
            plain.weighted().with_replacement().per(1),
        ] {
            let parts = (0..7).flat_map(|part| drawn(&index, &whole.clone().part(part, 7)));
            assert_eq!(Vec::from_iter(parts), drawn(&index, &whole), "{whole:?}");
        }
    }
}

/// The first so many positions of a shuffle of [`users_and_items`].
struct Split(Shuffle, u128);

impl Subset for Split {
    fn size(&self) -> u128 {
        self.1
    }

    fn position(&self, place: u128) -> u128 {
        self.0.position(place).unwrap()
    }

    fn has(&self, position: u128) -> bool {
        self.0.place_of(position).unwrap() < self.1
    }

    fn span(&self) -> std::ops::Range<u128> {
        0..2400
    }
}

#[test]
fn a_split_is_drawn_from_by_weight_and_by_group_whether_it_is_dense_or_sparse() {
    let index = users_and_items();
    for size in [20, 600] {
        let split = || Split(Shuffle::new(2400, 5), size);
        let of_split = |sampling: Sampling| {
            Vec::from_iter(index.sample_of(&sampling, split()).unwrap().map(Result::unwrap))
        };
        let weights = BTreeMap::from_iter(
            (0..size).map(|place| split().position(place)).map(|own| (own, (own % 6 + 1) as f64)),
        );
        assert_fits(
            &tally(of_split(Sampling::of(20_000, 1).weighted().with_replacement())),
            &weights,
            "a split",
        );
        assert!(tally(of_split(Sampling::of(9999, 1).weighted())).keys().eq(weights.keys()));
        assert!(of_split(Sampling::fraction(1.0, 1).weighted()).iter().eq(weights.keys()));
        let one_of_each = of_split(Sampling::of(1, 1).with_replacement().per(1));
        assert!(one_of_each.iter().all(|own| weights.contains_key(own)));
        assert!(
            one_of_each.iter().map(|own| own / 6).eq(tally(weights.keys().map(|own| own / 6)).into_keys())
        );
    }
}

#[test]
fn a_weight_that_cannot_be_one_is_an_error_only_in_an_answer() {
    let sandbox = Sandbox::with(&[("t", "id,name,w 1,Ann,2 2,Bo,-1 3,Cy,"), ("seen", "x,id 1,2 2,2")]);
    let build = |query: &str, weight: &str| sandbox.try_build(&sandbox.join(query).weight(weight));
    for (weight, complaint) in [
        ("w", "\"w\" is negative in the answer with id = 2, name = \"Bo\""),
        ("1 / (id - 3)::DOUBLE * (id - 3)", "is NaN in the answer with id = 3"),
        ("1 / (id - 1)::DOUBLE", "is infinite in the answer with id = 1"),
        ("name", "must be a number, but this is"),
        ("nme", "name"),
        ("count(*)", "the query has no groups"),
        ("w FROM t", "one expression"),
    ] {
        assert_mentions(build("SELECT id, name FROM t ORDER BY id", weight).unwrap_err(), complaint);
    }
    assert_mentions(
        build("SELECT DISTINCT name FROM t", "w").unwrap_err(),
        "must follow from the selected columns",
    );
    for query in [
        "SELECT id FROM t ORDER BY w DESC LIMIT 1",
        "SELECT t.id FROM t, (SELECT 1 AS x) u WHERE NOT EXISTS (FROM seen WHERE seen.x = u.x AND seen.id = t.id)",
        "SELECT t.id FROM t JOIN seen ON t.id <> seen.id AND seen.x = 1 ORDER BY t.id",
    ] {
        assert_eq!(drawn(&build(query, "w").unwrap(), &Sampling::of(9, 1).weighted()), [0], "{query}");
    }
    let unweighted = sandbox.build("FROM t");
    assert_mentions(
        unweighted.sample(&Sampling::of(1, 1).weighted(), &Bounds::default()).unwrap_err(),
        "has no weights",
    );
}

#[test]
fn shards_give_the_very_same_rows() {
    let sandbox = Sandbox::new();
    sandbox.write_table(
        "a",
        "id,k,j,w",
        (0..6000).map(|id| format!("{id},{},{},{}", id % 50, id % 7, f64::from(id).powi(3) / 7.0)),
    );
    sandbox.write_table("b", "id,k,j,w", (0..40).map(|id| format!("{id},{id},{},{}", id % 9, id % 4)));
    for condition in ["a.k = b.k", "a.k = b.k OR a.j = b.j"] {
        let query = format!("SELECT a.id, b.id FROM a JOIN b ON {condition} ORDER BY 1, 2 OFFSET 3");
        let join = sandbox.join(&query).weight("a.w * b.w");
        let [whole, sharded] =
            [join.clone(), join.memory_limit(1_000_000)].map(|join| sandbox.try_build(&join).unwrap());
        assert!(sharded.info().shards() > 1);
        sharded.verify().unwrap();
        for sampling in
            [Sampling::of(2000, 1), Sampling::of(2, 1).per(1), Sampling::fraction(0.05, 1).with_replacement()]
        {
            assert_eq!(drawn(&sharded, &sampling.clone().weighted()), drawn(&whole, &sampling.weighted()));
        }
    }
}

#[test]
fn a_weight_goes_with_a_rule_a_key_a_refresh_and_a_commit() {
    let sandbox = Sandbox::with(&[("t", "id,w 1,0 2,3"), ("new", "id,w 1,1 2,0")]);
    let only = |index: Index| {
        Vec::from_iter(
            drawn(&index, &Sampling::of(9, 1).weighted())
                .into_iter()
                .map(|at| line(&index.get(at).unwrap().unwrap())),
        )
    };
    assert_eq!(
        only(sandbox.try_build(&sandbox.join("Q(x, y) :- t(x, y)").weight("sqrt(x) * y")).unwrap()),
        ["2,3"]
    );
    let join = sandbox.join("SELECT 10 * id FROM t").key(["id"]).weight("w").primary_key("t", ["id"]);
    let index = sandbox.try_build(&join).unwrap();
    assert_eq!(
        (index.find(&[2.into()]).unwrap(), index.weight(), only(index.clone())),
        (Some(1), Some("w"), vec!["20".to_owned()])
    );
    assert_eq!(
        only(sandbox.store.apply("q", &Changes::new().upsert("t", sandbox.path("new.csv"))).unwrap().index),
        ["10"]
    );
    sandbox.store.export("q", sandbox.path("copy")).unwrap();
    assert_eq!(only(Index::open(sandbox.path("copy")).unwrap()), ["10"]);
    sandbox.write("t.csv", "id,w\n3,1\n4,0");
    assert_eq!(only(sandbox.store.refresh("q").unwrap().index), ["30"]);
}

#[test]
fn the_command_draws_negatives() {
    let sandbox =
        Sandbox::with(&[("users", "id 1 2"), ("items", "id,fans 7,1 8,0 9,5"), ("seen", "who,item 1,9 2,8")]);
    let query = "SELECT u.id AS who, i.id AS item FROM users u, items i
                 WHERE NOT EXISTS (FROM seen WHERE seen.who = u.id AND item = i.id) ORDER BY 1, 2";
    sandbox.run(&["build", "q", query, "--data", ".", "--weight", "fans"]).succeeded();
    assert_eq!(sandbox.says("sample q -n 5 --per 1 --weighted --seed 1"), "who,item 1,7 2,9 2,7");
    assert_eq!(sandbox.says("sample q --fraction 1 --equal 2 --seed 1"), "who,item 2,7 2,9");
    assert_eq!(
        sandbox.says("sample q -n 2 --with-replacement --weighted --equal 1 --seed 1"),
        "who,item 1,7 1,7"
    );
    sandbox.run(&["sample", "q", "-n", "1", "--per", "2", "--equal", "1"]).failed(2, "need key 3");
    sandbox.run(&["sample", "q", "--fraction", "1.5"]).failed(2, "from 0 to 1");
}

#[test]
fn many_draws_from_a_long_bucket_are_those_of_a_few_at_a_time() {
    for weight in ["i % 5000 // 4990", "pow(1.001, i % 50000)"] {
        let index = joindex::Join::new("FROM range(140000) t(i) ORDER BY i").weight(weight).query().unwrap();
        let [few, many, again] =
            [900, 5000, 900].map(|size| drawn(&index, &Sampling::of(size, 1).weighted().with_replacement()));
        assert_eq!((&few, &few[..]), (&again, &many[..900]));
    }
}
