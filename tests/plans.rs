//! The plans that the chooser makes, pinned as `explain` prints them.

use joindex::{ErrorKind, Join};
use serde_json::Value as Json;

use crate::support::{Sandbox, assert_mentions};

/// Two tables of 60 rows, whose join on `k` has 1,200.
fn tables() -> Sandbox {
    let sandbox = Sandbox::new();
    let row = |id: usize| format!("{id},{},{},{},{}", id % 3, id % 4, id * 7 % 31, id * 11 % 37);
    sandbox.write_table("t", "id,k,j,x,y", (0..60).map(row));
    sandbox.write_table("u", "id,k,j,x,y", (60..120).map(row));
    sandbox
}

fn explained(join: &Join) -> Json {
    serde_json::from_str(&join.explain().unwrap().to_json()).unwrap()
}

/// The kind of each node, and how many inputs it has if that is more than one.
fn nodes(join: &Join) -> String {
    let node =
        |stage: &Json| match (stage["node"].as_str().unwrap(), stage["inputs"].as_array().unwrap().len()) {
            (kind, 0 | 1) => kind.to_owned(),
            (kind, inputs) => format!("{kind}({inputs})"),
        };
    explained(join)["stages"].as_array().unwrap().iter().map(node).collect::<Vec<_>>().join(" ")
}

const PAIRS: &str = "FROM t a JOIN u b ON a.k = b.k";

#[test]
fn each_kind_of_query_has_its_nodes() {
    let sandbox = tables();
    let union = format!("SELECT a.k, a.x, b.y {PAIRS} UNION ALL SELECT a.k, a.y, b.x {PAIRS}");
    for (query, wanted) in [
        (format!("SELECT a.x, b.y {PAIRS}"), "index"),
        (format!("SELECT a.x, count(*) {PAIRS} GROUP BY 1"), "groups index"),
        (format!("SELECT a.x, count(DISTINCT a.y), sum(b.y) {PAIRS} GROUP BY 1"), "groups(2) index"),
        (format!("SELECT median(a.x + b.y) {PAIRS}"), "quantiles groups index"),
        ("FROM t WHERE x IN (SELECT y FROM u)".to_owned(), "project mark index"),
        ("FROM t WHERE x IN (SELECT y FROM u WHERE id < 63)".to_owned(), "project index"),
        (format!("SELECT a.id, b.id {PAIRS} ORDER BY a.x + b.y LIMIT 3"), "ranked list index"),
        (format!("SELECT a.id, b.id {PAIRS} ORDER BY a.x + b.y LIMIT 3 OFFSET 200000"), "selected index"),
        (format!("SELECT a.id, b.id {PAIRS} OR a.j = b.j ORDER BY 1, 2"), "index(3)"),
        (format!("{union} ORDER BY 1"), "index(2)"),
        (format!("FROM ({union}) p JOIN ({union}) q USING (k)"), "groups groups index(4)"),
        (format!("FROM ({union}) ORDER BY x + y LIMIT 3"), "ranked ranked concatenate(2) list index"),
    ] {
        let join = sandbox.join(&query).max_rows(0);
        assert_eq!(nodes(&join), wanted, "{query}");
        assert_eq!(explained(&join)["plan"]["within_budget"], true, "{query}");
        assert_eq!(nodes(&join.clone().memory_limit(200_000)), wanted, "{query}");
    }
}

#[test]
fn a_plan_is_printed_stage_by_stage() {
    let query =
        format!("SELECT a.j, count(*) AS n {PAIRS} AND a.x < b.x WHERE b.y > 0 GROUP BY 1 ORDER BY n DESC");
    let text = tables().join(&query).explain().unwrap().to_string();
    let plan = "\
Plan:
  1. group by a.j, with count(*)  [4 rows]
     └─ t as a, u as b (filtered); matched on a.k; cut by a.x < b.x
  2. index the answers by n DESC, a.j
     └─ stage 1
";
    assert_eq!(text.split("\nDirect access").next(), Some(plan));
}

#[test]
fn a_set_operation_is_a_table_only_if_the_budget_has_room_for_it() {
    let sandbox = tables();
    let query = format!("FROM (SELECT a.x, b.y {PAIRS} UNION ALL SELECT a.y, b.x {PAIRS}) ORDER BY x, y");
    let counted = "groups groups";
    assert_eq!(nodes(&sandbox.join(&query)), format!("{counted} list list concatenate(2) index"));
    let tight = sandbox.join(&query).max_rows(3000);
    assert_eq!(nodes(&tight), format!("{counted} index(2)"));
    assert_eq!(sandbox.try_build(&tight).unwrap().count(), 2400);
}

#[test]
fn a_set_operation_whose_branches_join_anyway_is_no_table() {
    let branch = |rule: u8| format!("SELECT {rule} AS rule {PAIRS} AND (a.x * b.y) % {rule} = 1");
    let query = format!("SELECT rule, count(*) FROM ({} UNION ALL {}) GROUP BY 1", branch(2), branch(3));
    assert!(nodes(&tables().join(&query)).ends_with("groups(2) index"));
}

#[test]
fn a_ranked_page_is_judged_by_the_query_without_it_and_names_its_columns() {
    let query = format!("SELECT a.x, b.y {PAIRS} UNION ALL SELECT a.y, b.x {PAIRS} ORDER BY x, y LIMIT 3");
    let explanation = tables().join(&query).explain().unwrap();
    assert!(!explanation.is_direct_access_tractable());
    assert_mentions(&explanation, "find the first 3 answers by…list the answers by column ");
    assert!(!explanation.to_string().contains("\"\""), "{explanation}");
}

#[test]
fn a_stage_that_is_refused_or_not_tractable_is_explained() {
    let sandbox = tables();
    let triangle =
        "SELECT a.id, count(*) FROM t a, t b, t c WHERE a.x = b.y AND b.x = c.y AND c.j = a.j GROUP BY 1";
    let verdict = &explained(&sandbox.join(&triangle.replace("a.id", "a.k")).max_rows(0))["direct_access"];
    assert_eq!((&verdict["tractable"], &verdict["reason"]), (&false.into(), &"cyclic".into()));

    let query = format!("SELECT a.x, sum(a.y * b.y) {PAIRS} GROUP BY 1");
    let output = sandbox.run(&["explain", &query, "--data", ".", "--max-rows", "0"]).succeeded();
    assert_mentions(output, "1. group by a.x…because stage 1 is not…A build is refused…--max-rows");
    assert_eq!(sandbox.try_build(&sandbox.join(&query).max_rows(0)).unwrap_err().kind(), ErrorKind::Refused);
}

/// What follows `start` in a refusal, up to `end`.
fn advised<'a>(refusal: &'a str, start: &str, end: &str) -> Option<&'a str> {
    refusal.split_once("Ways out:")?.1.split_once(start)?.1.split(end).next()
}

#[test]
fn the_advice_of_a_refusal_works() {
    let sandbox = tables();
    let rules = "a.k = b.k OR a.j = b.j OR a.x = b.x OR a.y = b.y OR a.x = b.y OR a.y = b.x";
    let mut followed = [0; 4];
    for (body, order) in [
        (format!("SELECT a.x, b.y {PAIRS}"), "a.x, b.y"),
        (format!("SELECT a.x, b.y {PAIRS}"), "a.x + b.y"),
        (format!("SELECT a.x, b.y {PAIRS} AND a.id < b.x"), "b.y, a.x"),
        (format!("SELECT DISTINCT a.x, b.y {PAIRS}"), "1, 2"),
        (format!("SELECT a.id, b.id FROM t a JOIN u b ON {rules}"), "b.y, a.x"),
        (format!("FROM (SELECT a.x, b.y {PAIRS} UNION ALL SELECT a.y, b.x {PAIRS})"), "x + y"),
        (format!("SELECT a.x, sum(a.y * b.y) {PAIRS} GROUP BY 1"), "2"),
    ] {
        let join = |order: &str| sandbox.join(&format!("{body} ORDER BY {order}")).max_rows(0);
        let refusal = join(order).query().unwrap_err().to_string();
        if let Some(other_order) = advised(&refusal, "ORDER BY ", " is tractable") {
            followed[0] += join(other_order).query().map(|_| 1).expect(&refusal);
        }
        if refusal.contains("`joindex select`") {
            followed[1] += join(order).select().map(|_| 1).expect(&refusal);
        }
        if refusal.contains("`joindex top`") {
            followed[2] += join(order).top().map(|_| 1).expect(&refusal);
        }
        let rows = advised(&refusal, "--max-rows ", ".").unwrap();
        if let Ok(exactly) = rows.parse() {
            followed[3] += join(order).max_rows(exactly).query().map(|_| 1).expect(&refusal);
        }
    }
    assert!(followed.iter().all(|&times| times > 0), "{followed:?}");
}
