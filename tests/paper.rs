//! The worked examples and verdicts of Carmeli et al., "Tractable Orders for Direct Access to Ranked
//! Answers of Conjunctive Queries".

use joindex::Join;
use serde_json::{Value as Json, json};

use crate::support::{Sandbox, TWO_PATH, answers, assert_mentions, line};

fn explain(query: &str, fds: &[&str]) -> Json {
    let join = fds.iter().fold(Join::new(query), |join, fd| join.fd(*fd));
    serde_json::from_str(&join.explain().unwrap().to_json()).unwrap()
}

#[test]
fn the_first_example_in_its_three_orders() {
    let sandbox = Sandbox::paper();
    let orders = [
        ("x, y, z", "1,2,5 1,5,3 1,5,4 1,5,6 6,2,5"),
        ("x, z, y", "1,5,3 1,5,4 1,2,5 1,5,6 6,2,5"),
        // The paper's table has (1,2,6) here, which is no answer.
        ("x + y + z", "1,2,5 1,5,3 1,5,4 1,5,6 6,2,5"),
    ];
    for (order, expected) in orders {
        let join = sandbox.join(&format!("{TWO_PATH} ORDER BY {order}"));
        assert_eq!(answers(&sandbox.try_build(&join).unwrap()), expected);
        let selection = join.max_rows(0).select().unwrap();
        assert_eq!(
            (0..5).map(|position| line(&selection.get(position).unwrap())).collect::<Vec<_>>().join(" "),
            expected
        );
    }
}

#[test]
fn q3_has_the_weights_starts_and_twelfth_answer_of_the_example() {
    let sandbox =
        Sandbox::with(&[("R", "v1,v3 a1,c1 a1,c2 a2,c2 a2,c3"), ("S", "v2,v4 b1,d1 b1,d2 b1,d3 b2,d4")]);
    let join = sandbox.join("Q3(v1, v2, v3, v4) :- R(v1, v3), S(v2, v4) ORDER BY v1, v2, v3, v4");
    let index = sandbox.try_build(&join.max_rows(0)).unwrap();
    let row = index.get(12).unwrap().unwrap();
    assert_eq!(
        (index.count(), line(&row), index.rank(&row).unwrap()),
        (16, "a2,b1,c3,d2".to_owned(), Some(12))
    );
    assert_eq!(sandbox.says("inspect q --layer 1"), "bucket,v2,weight,start 0,b1,3,0 0,b2,1,3");
    assert_eq!(
        sandbox.says("inspect q --layer 3"),
        "bucket,v4,weight,start 0,d1,1,0 0,d2,1,1 0,d3,1,2 1,d4,1,0"
    );
}

#[test]
fn orders_that_jump_between_branches_need_no_join() {
    let pairs = "a,b 1,1 1,2 2,1 2,2 3,1";
    let sandbox = Sandbox::with(&[("R", pairs), ("W", "a,b,c 1,1,1 1,1,2 1,2,1 2,1,1 2,1,2 2,2,2")]);
    for (body, count) in [("R(v1, v3), R(v3, v4), R(v2, v5)", 50), ("W(v1, v2, v4), W(v2, v3, v5)", 18)] {
        let join = sandbox.join(&format!("Q(v1, v2, v3, v4, v5) :- {body} ORDER BY v1, v2, v3, v4, v5"));
        let rows = crate::support::lines(&sandbox.try_build(&join.max_rows(0)).unwrap());
        assert_eq!(rows.len(), count);
        assert!(rows.is_sorted_by(|a, b| a < b));
    }
}

#[test]
fn every_verdict_that_the_paper_states() {
    const TRIO: &str = "disruptive_trio";
    const NOT_FREE_CONNEX: &str = "not_free_connex";
    const NOT_CONNEX: &str = "not_order_connex";
    const SPANS: &str = "sum_spans_atoms";
    const CYCLIC: &str = "cyclic";
    const FINE: &str = "";
    let (xy, xz) = ("Q(x, y) :- R(x, y), S(y, z)", "Q(x, z) :- R(x, y), S(y, z)");
    let visits = "Q(person, age, city, date, cases) :- Visits(person, age, city), Cases(city, date, cases)";
    let (three, triangle) = ("R(x, y), S(y, z), T(z, u)", "Q(x, y, z) :- R(x, y), S(y, z), T(z, x)");
    let [xyz, xyzu, xzu] = ["x, y, z", "x, y, z, u", "x, z, u"].map(|head| format!("Q({head}) :- {three}"));
    let in_the_middle = "Q(v1, v2, v3) :- R(v1, v3), S(v3, v2)";
    let reordered = "Q(v1, v2, v3, v4) :- R(v1, v3), S(v3, v2), T(v2, v4)";
    // The query, its order, its FD, and what stands in the way of direct access and of selection.
    let verdicts = [
        (TWO_PATH, "x, y, z", "", FINE, FINE),
        (TWO_PATH, "x, z, y", "", TRIO, FINE),
        (TWO_PATH, "x, z", "", NOT_CONNEX, FINE),
        (TWO_PATH, "z, y", "", FINE, FINE),
        (xz, "x, z", "", NOT_FREE_CONNEX, NOT_FREE_CONNEX),
        (TWO_PATH, "x, z, y", "R: y -> x", FINE, FINE),
        (TWO_PATH, "x, z, y", "S: y -> z", FINE, FINE),
        (TWO_PATH, "x, z, y", "R: x -> y", FINE, FINE),
        (TWO_PATH, "x, z, y", "S: z -> y", TRIO, FINE),
        (TWO_PATH, "x + y + z", "", SPANS, FINE),
        (xy, "x + y", "", FINE, FINE),
        (xz, "x + z", "", NOT_FREE_CONNEX, NOT_FREE_CONNEX),
        (visits, "cases, age, city, date, person", "", TRIO, FINE),
        (visits, "cases, age", "", NOT_CONNEX, FINE),
        (visits, "cases, city, age", "", FINE, FINE),
        (visits, "cases, date", "", FINE, FINE),
        (visits, "city, age", "", FINE, FINE),
        (visits, "cases, age", "Cases: city -> date, cases", FINE, FINE),
        (in_the_middle, "v1, v2, v3", "", TRIO, FINE),
        (in_the_middle, "v1, v2", "", NOT_CONNEX, FINE),
        ("Q3(v1, v2, v3, v4) :- R(v1, v3), S(v2, v4)", "v1, v2, v3, v4", "", FINE, FINE),
        ("Q4(v1, v2, v3) :- R1(v1, v2), R2(v2, v3)", "v1, v2, v3", "", FINE, FINE),
        ("Q5 :- R1(v1, v3), R2(v3, v4), R3(v2, v5)", "v1, v2, v3, v4, v5", "", FINE, FINE),
        ("Q6 :- R1(v1, v2, v4), R2(v2, v3, v5)", "v1, v2, v3, v4, v5", "", FINE, FINE),
        ("Q(x, y) :- R(x), S(y)", "x + y", "", SPANS, FINE),
        (&xyz, "x + y + z", "", SPANS, FINE),
        (&xyzu, "x + y + z + u", "", SPANS, SPANS),
        ("Q(x, y, z) :- R(x, u, y), S(y), T(y, z), U(x, u, y)", "x + y + z", "", SPANS, FINE),
        ("Q(x, z, w) :- R(x, y), S(y, z), T(z, w), U(x)", "x + z + w", "", NOT_FREE_CONNEX, NOT_FREE_CONNEX),
        (xz, "x, z", "S: y -> z", FINE, FINE),
        (xz, "x + z", "S: y -> z", FINE, FINE),
        (triangle, "x, y, z", "", CYCLIC, CYCLIC),
        (triangle, "z, x, y", "S: y -> z", FINE, FINE),
        (triangle, "x + y + z", "S: y -> z", FINE, FINE),
        (&xzu, "x, z, u", "T: z -> u", NOT_FREE_CONNEX, NOT_FREE_CONNEX),
        (reordered, "v1, v2, v3, v4", "", TRIO, FINE),
        (reordered, "v1, v2, v3, v4", "R: v1 -> v3", FINE, FINE),
        ("Q(v1, v2) :- R(v1, v3), S(v3, v2)", "v1, v2", "S: v2 -> v3", TRIO, FINE),
    ];
    for (query, order, fd, access, selection) in verdicts {
        let said = explain(
            &format!("{query} ORDER BY {order}"),
            &Vec::from_iter(Some(fd).filter(|fd| !fd.is_empty())),
        );
        for (verdict, reason) in [(&said["direct_access"], access), (&said["selection"], selection)] {
            assert_eq!(
                (verdict["reason"].as_str().unwrap_or(FINE), &verdict["tractable"]),
                (reason, &json!(reason == FINE)),
                "{query} by {order} with {fd}"
            );
        }
    }
}

#[test]
fn witnesses_and_ways_out() {
    let trio = explain(&format!("{TWO_PATH} ORDER BY x, z DESC, y"), &[]);
    assert_eq!(trio["direct_access"]["witness"], json!(["x", "z", "y"]));
    let fds = json!([["R: x -> y"], ["R: y -> x"], ["S: y -> z"]]);
    assert_eq!(
        trio["ways_out"],
        json!({"order": "x, y, z DESC", "keys_kept": 1, "fds": fds, "select": true, "top": true})
    );
    assert_mentions(&trio["direct_access"]["hypothesis"], "sparse BMM");

    let witness = |query: &str| explain(query, &[])["direct_access"]["witness"].clone();
    assert_eq!(witness("Q(a) :- R(a, b), S(c, d), T(b, c), U(d, a), V(d, e)"), json!(["a", "b", "c", "d"]));
    assert_eq!(witness("Q(a, d) :- R(a, b), S(b, c), T(c, d)"), json!(["a", "b", "c", "d"]));
    assert_eq!(witness("Q :- R(a, b), S(b, c), T(c, d) ORDER BY a + d"), json!(["R", "T"]));
    assert_mentions(
        Join::new("Q(x, z) :- R(x, y), R(y, z)").explain().unwrap(),
        "self-join…no efficient algorithm is guaranteed",
    );
}

#[test]
fn an_fd_with_several_columns_on_the_left_helps_too() {
    let query = "Q :- R(a, b, k), S(k, z) ORDER BY a, b, z";
    assert_eq!(explain(query, &[])["direct_access"]["tractable"], false);
    assert_eq!(explain(query, &["R: a, b -> k"])["direct_access"]["tractable"], true);
}
