//! Work at the stated limits succeeds, and work past them is refused.

use joindex::{ErrorKind, IfExists, Join};

use crate::support::{Sandbox, assert_mentions};

fn chain(tables: usize, closes: bool) -> String {
    let atoms =
        (0..tables).map(|at| format!("R(v{at}, v{})", if closes { (at + 1) % tables } else { at + 1 }));
    format!("Q :- {}", atoms.collect::<Vec<_>>().join(", "))
}

/// Sixty `WITH` clauses, each of which reads the one before as `q`.
fn doubling(step: &str) -> String {
    let steps = (1..=60).map(|at| format!(", q{at} AS ({})", step.replace(" q", &format!(" q{}", at - 1))));
    format!("WITH q0 AS (SELECT x FROM R){} FROM q60", steps.collect::<String>())
}

#[test]
fn long_joins_are_planned_and_built() {
    let sandbox = Sandbox::with(&[("R", "a,b 0,0 0,1 1,0 1,1")]);
    assert_eq!(sandbox.build(&chain(64, false)).count(), 1 << 65);
    assert_eq!(sandbox.build(&chain(64, true)).count(), 1 << 64);
    assert_eq!(sandbox.build(&format!("{} ORDER BY v0, v64", chain(64, false))).count(), 1 << 65);
    assert!(Join::new(chain(256, false)).explain().unwrap().is_direct_access_tractable());
    assert_mentions(
        Join::new(chain(64, true)).explain().unwrap(),
        "cyclic: v0, v1, v2…v62 and v63 are linked",
    );
}

#[test]
fn long_conditions_need_no_deep_stack() {
    let sandbox = Sandbox::paper();
    let numbers = || (0..3000).map(|number| number.to_string());
    assert_eq!(
        sandbox
            .build(&format!(
                "FROM R WHERE {}",
                numbers().map(|number| format!("x = {number}")).collect::<Vec<_>>().join(" OR ")
            ))
            .count(),
        3
    );
    assert_eq!(
        sandbox
            .build(&format!(
                "FROM R WHERE x IN ({})",
                numbers().cycle().take(50_000).collect::<Vec<_>>().join(", ")
            ))
            .count(),
        3
    );
    assert_eq!(sandbox.answers(&format!("SELECT x{} AS s FROM R", " + 1".repeat(9000))), "9001 9001 9006");
    assert_eq!(
        sandbox
            .build(&format!(
                "FROM {0}R JOIN S USING (y){1} WHERE {0}x = 1{1}",
                "(".repeat(63),
                ")".repeat(63)
            ))
            .count(),
        4
    );
}

#[test]
fn past_a_limit_comes_a_refusal_that_names_it() {
    let sandbox = Sandbox::paper();
    sandbox.write_table("wide", &(0..1001).map(|at| format!("c{at}")).collect::<Vec<_>>().join(","), []);
    sandbox.write("long.csv", format!("a\nb\nc\nd\n\"{}", "x".repeat(65 << 20)));
    let cases = [
        (format!("FROM R -- {}", "x".repeat(1 << 20)), "bytes in a query"),
        (format!("FROM R WHERE {}x = 1{}", "(".repeat(65), ")".repeat(65)), "nesting"),
        (format!("FROM R WHERE {}x = 1", "NOT ".repeat(5000)), "nesting"),
        (format!("Q(x) :- R(x, y) ORDER BY {}x", "(".repeat(100_000)), "nesting"),
        (format!("SELECT x{} FROM R", " + x".repeat(100_000)), "operators"),
        (
            (0..50).fold("SELECT x a0".to_owned(), |query, at| format!("{query}, a{at} + a{at} a{}", at + 1))
                + " FROM R",
            "operators",
        ),
        (doubling("SELECT a.x FROM q a, q b"), "256 tables"),
        (doubling("SELECT x * x AS x FROM q"), "operators"),
        (
            doubling("SELECT x FROM q WHERE x IN (1, 2)")
                .replace("SELECT x", "SELECT abs(abs(abs(abs(abs(x))))) AS x"),
            "nesting",
        ),
        (format!("SELECT x{} FROM R", " / 2".repeat(5000)), "nesting"),
        (format!("SELECT x{} FROM R", "::BIGINT".repeat(3000)), "nesting"),
        (doubling("SELECT a.x FROM q a, q b LIMIT 1e30"), "over the budget"),
        (chain(257, false), "256 tables"),
        ("FROM wide".to_owned(), "1,000 columns"),
        ("FROM long".to_owned(), "long.csv, line 5…bytes in a field"),
    ];
    for (query, limit) in cases {
        let error = sandbox.try_build(&sandbox.join(&query)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused, "{limit}: {error}");
        assert_mentions(error, limit);
    }
    assert_eq!(
        sandbox.join("FROM R").build(&sandbox.store, &"n".repeat(256), IfExists::Fail).unwrap_err().kind(),
        ErrorKind::Refused
    );
}
