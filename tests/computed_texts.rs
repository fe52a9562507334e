//! A text of several tables is computed when it is read, if storing it would be over the budget.

use joindex::{Changes, ErrorKind, Index, Join};

use crate::support::{
    Dice, Sandbox, lines,
    reading::{assert_every_way_of_reading_agrees, assert_rank_inverts_get},
    sharded::{assert_is_the_same_index, in_least_memory},
};

fn people(seed: u64) -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(seed));
    let person = |id| {
        let name = if dice.below(9) == 0 { String::new() } else { format!("é{}", dice.below(30)) };
        format!("{id},{},{},{name}", dice.below(4), dice.below(6))
    };
    sandbox.write_table("t", "id,k,j,name", (0..40).map(person));
    sandbox
}

const QUERIES: &[&str] = &[
    "SELECT a.id, b.id, a.name || ' & ' || b.name FROM t a JOIN t b USING (k) ORDER BY 1, 2",
    "SELECT concat(a.name, b.name), length(a.name || b.name) FROM t a JOIN t b USING (k)",
    "SELECT a.id, b.id, coalesce(a.name, b.name) FROM t a JOIN t b ON (a.k = b.k OR a.j = b.j) AND a.id < b.id ORDER BY 1, 2",
    "SELECT a.id, upper(a.name) || b.name FROM t a LEFT JOIN t b ON a.k = b.j AND b.id > 30 ORDER BY 1",
    "SELECT a.id, b.id, a.name || b.name, rank() OVER (ORDER BY a.id) FROM t a, t b ORDER BY 1, 2",
];

fn sorted(index: &Index) -> Vec<String> {
    let mut all = lines(index);
    all.sort();
    all
}

fn is_computed(index: &Index) -> bool {
    String::from_utf8_lossy(&std::fs::read(index.path()).unwrap()[40..248]).contains("texts")
}

#[test]
fn it_has_the_rows_of_the_join_in_memory_and_in_shards() {
    for (query, seed) in QUERIES.iter().zip(0..) {
        let sandbox = people(seed);
        let (stored, join) = (sandbox.build(query), sandbox.join(query).max_rows(0));
        assert!(!is_computed(&stored), "{query}");
        let index = sandbox.try_build(&join).unwrap_or_else(|error| panic!("{query}: {error}"));
        assert!(is_computed(&index), "{query}");
        assert_eq!(sorted(&index), sorted(&stored), "{query}");
        index.verify().unwrap();
        assert_every_way_of_reading_agrees(&index.with_hidden_columns());
        assert_rank_inverts_get(&index.with_hidden_columns());
        assert_is_the_same_index(&in_least_memory(&join), &index);
    }
}

#[test]
fn it_is_stored_if_that_is_within_the_budget() {
    let sandbox = people(1);
    let pairs = sandbox.build(QUERIES[0]).count() as u64;
    let is_computed_with = |query: &str, rows: u64| {
        is_computed(&sandbox.try_build(&sandbox.join(query).max_rows(rows)).unwrap())
    };
    assert!(!is_computed_with(QUERIES[0], 2 * pairs));
    assert!(is_computed_with(QUERIES[0], pairs));
    assert!(is_computed_with(QUERIES[2], 20));
    // It has 1,600 answers, but only 24 pairs of operands.
    assert!(!is_computed_with("SELECT a.k || '-' || b.j FROM t a, t b", 30));
}

#[test]
fn one_that_tells_answers_apart_still_needs_the_join() {
    let sandbox = people(2);
    let joins: [Join; 3] = [
        sandbox.join("SELECT a.name || b.name FROM t a, t b ORDER BY 1"),
        sandbox.join("SELECT DISTINCT a.name || b.name FROM t a, t b"),
        sandbox.join("SELECT a.id || '-' || b.id AS pair FROM t a, t b").key(["pair"]),
    ];
    for join in joins {
        assert_eq!(sandbox.try_build(&join.max_rows(0)).unwrap_err().kind(), ErrorKind::Refused);
    }
}

#[test]
fn it_follows_the_changes_to_a_live_index() {
    let sandbox = people(3);
    sandbox.try_build(&sandbox.join(QUERIES[0]).max_rows(0).live().primary_key("t", ["id"])).unwrap();
    sandbox.write("changes/t.csv", "id,k,j,name\n40,9,0,Ann\n41,9,0,Bo");
    let applied =
        sandbox.store.apply("q", &Changes::new().upsert("t", sandbox.path("changes/t.csv"))).unwrap();
    assert!(!applied.was_rebuilt);
    let rows = lines(&applied.index);
    assert_eq!(
        rows[rows.len() - 4..],
        ["40,40,Ann & Ann", "40,41,Ann & Bo", "41,40,Bo & Ann", "41,41,Bo & Bo"]
    );
    assert_every_way_of_reading_agrees(&applied.index.with_hidden_columns());
}
