//! Features in pairs: each query needs no join, or no more memory than it is given, and has the answers that a join gives.

use joindex::Join;

use crate::support::{Dice, Sandbox, line, lines, types};

/// 300 rows each, with NULLs in `j` and `x`.
fn tables() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(5));
    for name in ["t", "u"] {
        let row = |id: usize| {
            let mut nullable = |values: usize| {
                if dice.below(9) == 0 { String::new() } else { dice.below(values).to_string() }
            };
            let (j, x) = (nullable(5), nullable(40));
            let float = ["0.1", "3.25", "1e18", "-1e18", "7e-9"][dice.below(5)];
            format!("{id},{},{j},{x},{},name {},{float}", dice.below(4), dice.below(200), dice.below(150))
        };
        sandbox.write_table(name, "id,k,j,x,y,s,f", (0..300).map(row));
    }
    sandbox
}

#[track_caller]
fn answers(join: Join) -> Vec<String> {
    let index = join.query().unwrap_or_else(|error| panic!("{join:?}: {error}"));
    index.verify().unwrap();
    lines(&index)
}

/// `query` reads `q`, which is `rows`. A page that holds them all makes them a table, with none of the shortcuts.
#[track_caller]
fn assert_needs_no_join(sandbox: &Sandbox, rows: &str, query: &str) {
    let as_table = format!("WITH p AS (FROM ({rows}) LIMIT 9999999), q AS (FROM p WHERE true) {query}");
    let wanted = answers(sandbox.join(&as_table));
    assert!(!wanted.is_empty(), "{query}");
    assert_eq!(answers(sandbox.join(&format!("WITH q AS ({rows}) {query}")).max_rows(0)), wanted, "{query}");
}

const RANKED_UNION: &str =
    "SELECT a.x + b.y AS total, a.id AS one, b.id AS other FROM t a JOIN u b ON a.k = b.k
                            UNION ALL SELECT a.y - b.x, b.id, a.id FROM t a JOIN t b ON a.j = b.j";

#[test]
fn a_page_of_a_union_or_an_outer_join_is_ranked() {
    let sandbox = tables();
    let outer = "SELECT a.x + b.y AS total, a.id AS one, b.id AS other FROM t a LEFT JOIN u b ON a.k = b.k AND a.id < b.id";
    for rows in [RANKED_UNION, outer] {
        for order in
            ["total DESC, one, other LIMIT 30 OFFSET 11", "total NULLS FIRST, other DESC, one LIMIT 5"]
        {
            assert_needs_no_join(&sandbox, rows, &format!("FROM q ORDER BY {order}"));
        }
    }
}

#[test]
fn the_pages_of_a_ranked_union_fit_together_and_agree_with_top() {
    let sandbox = tables();
    let join = |page: &str| sandbox.join(&format!("{RANKED_UNION} ORDER BY total DESC {page}")).max_rows(0);
    let pages: Vec<String> =
        (0..6).flat_map(|page| answers(join(&format!("LIMIT 9 OFFSET {}", 9 * page)))).collect();
    let sorted = |mut rows: Vec<String>| {
        rows.sort();
        rows
    };
    assert_eq!(sorted(pages.clone()), sorted(answers(join("LIMIT 54"))));
    let ranking = join("LIMIT 50 OFFSET 4").top().unwrap();
    let totals = ranking.iter().map(|row| line(&row[..1]));
    assert!(totals.eq(pages[4..].iter().map(|row| row.split(',').next().unwrap())));
}

#[test]
fn a_union_is_joined_to_a_union() {
    let sandbox = tables();
    for operator in ["UNION ALL", "UNION"] {
        let branch = |table: &str| {
            format!(
                "SELECT a.k, a.j, b.j AS i FROM {table} a JOIN u b ON a.k = b.k WHERE a.id < 9 AND b.id < 30"
            )
        };
        let union = format!("{} {operator} {}", branch("t"), branch("u"));
        let rows = format!("SELECT k, p.j, q.i FROM ({union}) p JOIN ({union}) q USING (k)");
        assert_needs_no_join(
            &sandbox,
            &rows,
            "SELECT k, count(*), sum(j), sum(i) FROM q GROUP BY 1 ORDER BY 1",
        );
    }
}

#[test]
fn every_node_works_beyond_memory() {
    let sandbox = tables();
    for query in [
        "SELECT s, count(*), sum(x), min(y), avg(j) FROM t GROUP BY 1 ORDER BY 2 DESC, 1",
        "SELECT k, count(DISTINCT s), sum(DISTINCT y), median(y), quantile_disc(DISTINCT s, 0.3) FROM t GROUP BY 1",
        "SELECT count(DISTINCT y), median(x), quantile_cont(y, 0.37) FROM t",
        "SELECT a.s, count(b.id), max(b.s) FROM t a LEFT JOIN u b ON a.y = b.y GROUP BY 1",
        "SELECT a.y, count(*) FROM t a JOIN u b ON a.y = b.y AND a.j <> b.j AND a.x <> b.x GROUP BY 1",
        "SELECT a.id, b.id FROM t a FULL JOIN u b ON a.y = b.y",
        "SELECT id FROM t WHERE (y, s) NOT IN (SELECT y, s FROM u) AND NOT EXISTS (FROM u WHERE u.y = t.y)",
        "SELECT s FROM t EXCEPT SELECT s FROM u",
        "SELECT id, s FROM (FROM t ORDER BY y, id LIMIT 100 OFFSET 50) WHERE k = 1",
        "SELECT a.id, b.id FROM t a JOIN u b ON a.y = b.y ORDER BY a.x + b.x DESC LIMIT 7 OFFSET 2",
    ] {
        assert_eq!(
            answers(sandbox.join(query).memory_limit(40_000)),
            answers(sandbox.join(query)),
            "{query}"
        );
    }
}

#[test]
fn a_mark_fails_only_on_rows_that_get_to_it() {
    let sandbox = tables();
    let query = |guard: &str| format!("SELECT count(*) FROM t WHERE {guard} 120 // k IN (SELECT y FROM u)");
    let listed = answers(sandbox.join("SELECT count(*) FROM t WHERE k > 0 AND 120 // k IN (SELECT DISTINCT y FROM u WHERE y IN (40, 60, 120))"));
    assert_eq!(answers(sandbox.join(&query("k > 0 AND"))), listed);
    assert!(sandbox.join(&query("")).query().unwrap_err().to_string().contains("division by zero"));
}

#[test]
fn floats_are_added_up_exactly_over_parts_that_are_taken_away() {
    let sandbox = Sandbox::with(&[("t", "id,k,x,f 1,1,1,1e18 2,1,1,0.5 3,1,2,0.25 4,2,2,inf 5,2,3,1e-300")]);
    let query = |condition: &str| {
        let query =
            format!("SELECT a.id, sum(b.f), avg(b.f) FROM t a JOIN t b ON {condition} GROUP BY 1 ORDER BY 1");
        let in_memory = answers(sandbox.join(&query).max_rows(0));
        assert_eq!(answers(sandbox.join(&query).max_rows(0).memory_limit(8_000)), in_memory);
        in_memory
    };
    assert_eq!(query("a.k = b.k AND a.id <> b.id AND a.x <> b.x")[..2], ["1,0.25,0.25", "2,0.25,0.25"]);
    assert_eq!(query("a.k = b.k AND a.id <> b.id AND a.x <> b.x")[3..], ["4,1e-300,1e-300", "5,inf,inf"]);
    assert_eq!(query("(a.k = b.k OR a.x = b.x) AND a.id <> b.id")[0], "1,0.75,0.375");
}

#[test]
fn a_negated_equality_is_taken_away_as_an_inequality_is() {
    let sandbox = tables();
    for negated in ["(a.j = b.j) IS NOT TRUE", "NOT coalesce(a.j = b.j, false)", "a.j IS DISTINCT FROM b.j"] {
        let rows = format!(
            "SELECT a.k, a.x, a.j, b.x AS z FROM t a JOIN u b ON a.k = b.k AND a.x < b.x AND {negated}"
        );
        assert_needs_no_join(&sandbox, &rows, "SELECT j, count(*), sum(z) FROM q GROUP BY 1 ORDER BY 1");
        assert_needs_no_join(&sandbox, &rows, "FROM q ORDER BY k, x, j, z");
    }
}

#[test]
fn an_or_of_many_rules_joins_each_rule_and_not_all_pairs() {
    let sandbox = tables();
    let rules = "a.y = b.y OR a.s = b.s OR a.id = b.y OR a.y = b.id OR a.id = b.id OR a.y = b.y + 1 OR a.id + 1 = b.y";
    let from = format!("FROM t a JOIN u b ON {rules}");
    // An OR within another expression is not split.
    let unsplit = format!("FROM t a JOIN u b ON coalesce({rules}, false)");
    for query in [
        "SELECT a.id, b.id {} ORDER BY 1, 2",
        "SELECT a.k, count(*), max(b.s), median(a.x + b.x) {} GROUP BY 1 ORDER BY 1",
        "SELECT DISTINCT a.x, b.j {} ORDER BY 2 DESC, 1",
        "SELECT count(*) FROM (SELECT DISTINCT a.x, b.j {})",
    ] {
        let wanted = answers(sandbox.join(&query.replace("{}", &unsplit)));
        assert_eq!(answers(sandbox.join(&query.replace("{}", &from)).max_rows(30_000)), wanted, "{query}");
    }
}

#[test]
fn groups_over_several_tables_are_indexed_without_listing_them() {
    let sandbox = tables();
    let aggregates = "count(*), count(b.x), sum(a.x), sum(b.x), avg(b.j), min(a.s), max(b.s)";
    for from in [
        "t a JOIN u b ON a.k = b.k",
        "t a LEFT JOIN u b ON a.k = b.k AND b.k < 3",
        "t a JOIN u b ON a.k = b.k AND a.y < b.y JOIN t c ON c.s = b.s",
        "t a JOIN u b ON a.k = b.k, (FROM t WHERE id < 3) c",
    ] {
        let groups = format!("SELECT a.k, a.y, b.y AS z, {aggregates} FROM {from} GROUP BY 1, 2, 3");
        // A DISTINCT aggregate keeps the groups from being factored.
        let joined = groups.replacen(" FROM", ", count(DISTINCT a.k) AS one FROM", 1);
        let wanted =
            answers(sandbox.join(&format!("SELECT * EXCLUDE (one) FROM ({joined}) ORDER BY 1, 2 DESC, 3")));
        let join = sandbox.join(&format!("{groups} ORDER BY 1, 2 DESC, 3"));
        let index = join.clone().max_rows(0).query().unwrap();
        assert!(wanted.len() > 2000 && lines(&index) == wanted, "{from}");
        assert_eq!(index.rank(&index.get(1234).unwrap().unwrap()).unwrap(), Some(1234));
        assert_eq!(types(&index), types(&join.query().unwrap()));
        assert_eq!(answers(join.clone().max_rows(0).memory_limit(200_000)), wanted);
        assert_eq!(answers(join), wanted);
    }
}

#[test]
fn a_quantile_of_a_sum_is_selected_in_each_group() {
    let sandbox = tables();
    let rows = "SELECT a.k, a.j, a.x, b.x AS other, b.y FROM t a JOIN u b ON a.k = b.k";
    for keys in ["k", "j", "j, k", "other"] {
        let quantiles = "median(x + y), quantile_disc(abs(x - other), 0.9), count(*)";
        assert_needs_no_join(
            &sandbox,
            rows,
            &format!("SELECT {keys}, {quantiles} FROM q GROUP BY ALL ORDER BY ALL"),
        );
    }
}

#[test]
fn an_outer_join_under_a_comparison_takes_a_key() {
    let sandbox = tables();
    let key = |query: &str| sandbox.join(query).key(["one", "other"]).max_rows(0).query();
    let pairs = "SELECT a.id AS one, b.id AS other FROM t a LEFT JOIN u b ON a.k = b.k AND a.id < b.id";
    let index = key(pairs).unwrap();
    for position in (0..index.count()).step_by(97).chain([index.count() - 1]) {
        assert_eq!(index.find(&index.get(position).unwrap().unwrap()).unwrap(), Some(position));
    }
    assert!(key(&format!("{pairs} UNION ALL {pairs}")).is_err());
}

#[test]
fn thousands_of_rows_may_be_written_out() {
    let sandbox = tables();
    let rows = |numbers: std::ops::Range<i32>| {
        numbers.map(|n| format!("({}, 'name {}')", n % 200, n / 200)).collect::<Vec<_>>().join(", ")
    };
    let wanted =
        answers(sandbox.join(
            "SELECT id FROM t WHERE substr(s, 6)::int < 60 OR (x IS NULL AND s = 'name 99') ORDER BY 1",
        ));
    let list = rows(0..12_000);
    let odd_one = "(x IS NULL AND s = 'name 99')";
    assert_eq!(
        answers(sandbox.join(&format!("SELECT id FROM t WHERE (y, s) IN ({list}) OR {odd_one} ORDER BY 1"))),
        wanted
    );
    assert_eq!(
        answers(
            sandbox
                .join(&format!("SELECT id FROM t WHERE (y, s) IN (VALUES {list}) OR {odd_one} ORDER BY 1"))
        ),
        wanted
    );
    let with_nulls = format!("SELECT count(*) FROM t WHERE (x, s) IN ({}, (NULL, s))", rows(-100..-1));
    assert_eq!(
        answers(sandbox.join(&with_nulls)),
        answers(sandbox.join("SELECT count(*) - count(x) FROM t"))
    );
}

#[test]
fn a_subquery_that_is_read_twice_forty_times_over_is_planned_once() {
    let chain: Vec<String> = (0..40)
        .map(|at| format!("w{} AS (SELECT x FROM w{at} UNION SELECT x + 1 FROM w{at})", at + 1))
        .collect();
    let query = format!("WITH w0 AS (SELECT 0 AS x), {} SELECT count(*) FROM w40", chain.join(", "));
    assert_eq!(answers(Join::new(query)), ["41"]);
}
