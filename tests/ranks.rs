//! Ranks that the reader computes from positions, beside those that a stage computes from the listed join.

use joindex::{IfExists, Index, Value};

use crate::support::{
    Dice, Sandbox, assert_mentions, line, lines,
    reading::{assert_every_way_of_reading_agrees, assert_rank_inverts_get},
    sharded::{assert_is_the_same_index, in_least_memory},
};

fn players(seed: u64, rows: usize) -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(seed));
    let mut cell = |bound: usize| match dice.below(bound + 1) {
        0 => String::new(),
        value => value.to_string(),
    };
    for table in ["a", "b"] {
        let row = |id| format!("{id},{},{},{}", cell(rows / 8), cell(rows / 6), cell(6));
        sandbox.write_table(table, "id,k,j,x", (0..rows).map(row));
    }
    sandbox
}

const JOINS: [&str; 5] = [
    "a JOIN b ON a.k = b.k",
    "a LEFT JOIN b ON a.k = b.k",
    "a JOIN b ON a.k = b.k AND a.x < b.x",
    "a JOIN b ON a.k = b.k OR a.j = b.j",
    "a JOIN b ON a.k = b.k AND a.x <> b.x",
];

const ORDER: &str = "ORDER BY a.j DESC, a.x NULLS FIRST, a.id, b.x DESC, b.id";

const CALLS: [&str; 9] = [
    "rank() OVER (ORDER BY a.j DESC, a.x NULLS FIRST)",
    "rank() OVER (PARTITION BY a.x, a.j ORDER BY a.id, b.x DESC)",
    "dense_rank() OVER (PARTITION BY a.j ORDER BY a.x NULLS FIRST)",
    "dense_rank() OVER (ORDER BY a.j DESC, a.x NULLS FIRST, a.id, b.x DESC)",
    "percent_rank() OVER (PARTITION BY a.j ORDER BY a.x NULLS FIRST)",
    "cume_dist() OVER (ORDER BY a.j DESC)",
    "ntile(7) OVER (PARTITION BY a.j ORDER BY a.x NULLS FIRST, a.id, b.x DESC, b.id)",
    "count(*) OVER () - row_number() OVER (ORDER BY a.j DESC, a.x NULLS FIRST, a.id, b.x DESC, b.id)",
    "count(*) OVER (PARTITION BY a.j ORDER BY a.x NULLS FIRST)",
];

fn without_joining(sandbox: &Sandbox, query: &str) -> Index {
    sandbox.try_build(&sandbox.join(query).max_rows(0)).unwrap_or_else(|error| panic!("{query}: {error}"))
}

#[test]
fn they_are_what_a_sort_of_the_join_gives() {
    let mut dice = Dice::new(0);
    for seed in 0..6 {
        let sandbox = players(seed, 24);
        for join in JOINS {
            let [first, second] = [(); 2].map(|()| CALLS[dice.below(CALLS.len())]);
            let page = ["", "", "LIMIT 30", "LIMIT 40 OFFSET 17"][dice.below(4)];
            let select = format!("SELECT {first} AS r, a.id, b.id, {second} AS s FROM {join}");
            let query = format!("{select} {ORDER} {page}");
            let listed = sandbox.build(&format!("{select} QUALIFY min(a.id) OVER () >= 0 {ORDER} {page}"));
            let expected = lines(&listed);
            let index = without_joining(&sandbox, &query);
            assert_eq!(lines(&index), expected, "{query}");
            assert_every_way_of_reading_agrees(&index.with_hidden_columns());
            assert_rank_inverts_get(&index.with_hidden_columns());
        }
    }
}

#[test]
fn ties_reach_across_shards() {
    let sandbox = players(7, 120);
    for join in [JOINS[0], JOINS[3]] {
        let query = format!("SELECT a.id, b.id, {} FROM {join} {ORDER}", CALLS.join(", "));
        let (whole, sharded) =
            (sandbox.join(&query).query().unwrap(), in_least_memory(&sandbox.join(&query)));
        assert!(sharded.info().shards() > 2);
        assert_is_the_same_index(&sharded, &whole);
    }
}

#[test]
fn a_sharded_index_keeps_its_dense_ranks_in_a_store() {
    let sandbox = players(8, 5000);
    let join = sandbox.join(&format!("SELECT a.id, b.id, {} FROM {} {ORDER}", CALLS[2], JOINS[0]));
    let (whole, sharded) = (join.query().unwrap(), sandbox.try_build(&join.memory_limit(400_000)).unwrap());
    assert!(sharded.info().shards() > 1);
    let imported = sandbox.store.import("copy", sharded.path(), IfExists::Fail).unwrap();
    let positions = Vec::from_iter((0..whole.count()).step_by(97));
    assert_eq!(imported.take(&positions).unwrap(), whole.take(&positions).unwrap());
}

#[test]
fn a_rank_tells_the_copies_of_a_row_apart() {
    let sandbox = Sandbox::with(&[("a", "k,x 1,5 1,5 1,6"), ("b", "k 1 1")]);
    let query = "SELECT x, row_number() OVER (ORDER BY x) AS n FROM a JOIN b USING (k) ORDER BY n";
    let index = without_joining(&sandbox, query);
    assert_eq!(lines(&index).join(" "), "5,1 5,2 5,3 5,4 6,5 6,6");
    let rank = |x: i64, n: i64| index.rank(&[x.into(), n.into()]).unwrap();
    assert_eq!([rank(5, 3), rank(6, 6), rank(5, 5), rank(6, 0)], [Some(2), Some(5), None, None]);
}

#[test]
fn a_key_finds_a_row_with_its_rank() {
    let sandbox = players(9, 20);
    let join = sandbox.join("SELECT rank() OVER (ORDER BY x DESC) AS place, id FROM a ORDER BY x DESC, id");
    let index = sandbox.try_build(&join.clone().key(["id"])).unwrap();
    let position = index.find(&[11.into()]).unwrap().unwrap();
    assert_eq!(index.get(position).unwrap().unwrap()[1], Value::Integer(11));
    assert_mentions(sandbox.try_build(&join.key(["place"])).unwrap_err(), "place");
}

#[test]
fn trillions_of_answers_are_ranked_in_no_space() {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "x", (0..10_000).map(|x| (x / 10).to_string()));
    let calls = "rank() OVER w, dense_rank() OVER w, count(*) OVER ()";
    let query =
        format!("SELECT {calls} FROM t a, t b, t c WINDOW w AS (ORDER BY a.x, b.x) ORDER BY a.x, b.x, c.x");
    let index = without_joining(&sandbox, &query);
    assert_eq!(line(&index.get(999_999_999_999).unwrap().unwrap()), "999999000001,1000000,1000000000000");
    assert!(std::fs::metadata(index.path()).unwrap().len() < 100_000);
}
