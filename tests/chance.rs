//! `random()` and samples within a query.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::{
    Sandbox, assert_mentions, lines,
    sharded::{assert_is_the_same_index, in_least_memory},
};

fn numbers(rows: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "id,k", (0..rows).map(|id| format!("{id},{}", id % 10)));
    sandbox
}

fn drawn(sandbox: &Sandbox, query: &str, seed: u64) -> Vec<String> {
    lines(
        &sandbox
            .join(query)
            .seed(seed)
            .max_rows(0)
            .query()
            .unwrap_or_else(|error| panic!("{query}: {error}")),
    )
}

#[test]
fn a_sample_of_a_huge_join_joins_nothing_and_repeats_nothing() {
    let sandbox = numbers(2000);
    for query in [
        "SELECT a.id, b.id, c.id FROM t a JOIN t b USING (k), t c USING SAMPLE 3000",
        "SELECT a.id, b.id, c.id FROM t a, t b, t c WHERE a.k <> b.k ORDER BY random() LIMIT 3000",
        "SELECT * FROM (SELECT a.id, b.id FROM t a, t b UNION ALL SELECT -1, id FROM t) USING SAMPLE 3000 ROWS",
    ] {
        let rows = drawn(&sandbox, query, 1);
        assert_eq!(BTreeSet::from_iter(&rows).len(), 3000, "{query}");
        assert_eq!(drawn(&sandbox, query, 1), rows);
        assert_ne!(drawn(&sandbox, query, 2), rows);
    }
}

#[test]
fn every_answer_is_as_likely() {
    let sandbox = Sandbox::with(&[("a", "k,x 1,p 2,q"), ("b", "k,y 1,1 1,2 1,3 2,4")]);
    for query in
        ["SELECT y FROM a JOIN b USING (k) ORDER BY random() LIMIT 1", "SELECT y FROM b TABLESAMPLE 25%"]
    {
        let mut times = BTreeMap::new();
        (0..200)
            .flat_map(|seed| drawn(&sandbox, query, seed))
            .for_each(|row| *times.entry(row).or_insert(0) += 1);
        assert!(
            times.len() == 4 && times.values().all(|times| (30..70).contains(times)),
            "{query}: {times:?}"
        );
    }
}

#[test]
fn each_spelling_gives_its_number_of_rows() {
    let sandbox = numbers(200);
    for (from, rows) in [
        ("t USING SAMPLE 5%", 10),
        ("t USING SAMPLE 2.5 PERCENT (bernoulli, 4)", 5),
        ("t USING SAMPLE reservoir(7 ROWS) REPEATABLE (4)", 7),
        ("t USING SAMPLE 999", 200),
        ("t u TABLESAMPLE SYSTEM (10)", 20),
        ("t a TABLESAMPLE (3 ROWS), (FROM t) b TABLESAMPLE 2%", 12),
        ("t WHERE id >= 0 USING SAMPLE 0", 0),
    ] {
        assert_eq!(drawn(&sandbox, &format!("SELECT count(*) FROM {from}"), 0), [rows.to_string()], "{from}");
    }
    assert_mentions(sandbox.join("FROM t USING SAMPLE 120%").query().unwrap_err(), "is written as in");
    let repeatable = "FROM t USING SAMPLE 9 REPEATABLE (4)";
    assert_eq!(drawn(&sandbox, repeatable, 1), drawn(&sandbox, repeatable, 2));
}

#[test]
fn a_row_keeps_its_draw_wherever_that_is_read() {
    let sandbox = numbers(2000);
    let query = "WITH d AS (SELECT id, random() AS r, random() AS s, rank() OVER (ORDER BY r) AS n FROM t)
        SELECT count(*), count_if(a.r = b.r), count_if(a.r = a.s), round(avg(a.r), 1), round(corr(a.r, a.n), 2)
        FROM d a JOIN d b USING (id)";
    assert_eq!(lines(&sandbox.join(query).seed(3).query().unwrap()), ["2000,2000,0,0.5,1.0"]);
    let picks = "SELECT count(DISTINCT (SELECT id // 10 FROM t WHERE k = u.id ORDER BY random() LIMIT 1)) > 5
        FROM t u WHERE id < 10";
    assert_eq!(lines(&sandbox.join(picks).seed(3).query().unwrap()), ["true"]);
    let twice = sandbox.join("FROM t a LEFT JOIN t b ON a.id = b.id AND random() < 0.5");
    assert_mentions(twice.query().unwrap_err(), "not supported");
}

#[test]
fn a_seed_draws_the_same_in_any_memory_and_on_any_threads() {
    let sandbox = numbers(300);
    for query in [
        "SELECT a.id, b.id FROM t a JOIN t b USING (k) USING SAMPLE 50",
        "SELECT id, random() FROM t WHERE random() < 0.3",
    ] {
        let join = sandbox.join(query).seed(5);
        assert_is_the_same_index(&in_least_memory(&join), &join.threads(1).query().unwrap());
    }
}

/// A seed gives the same rows in every release.
#[test]
fn the_draws_of_a_seed_never_change() {
    let sandbox = numbers(100);
    let query =
        ["query", "SELECT id, round(random(), 3) AS r FROM t USING SAMPLE 3", "--data", ".", "--seed", "7"];
    assert_eq!(sandbox.run(&query).succeeded(), "id,r\n19,0.577\n58,0.532\n81,0.644\n");
}
