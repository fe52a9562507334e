//! The command: one process builds, and others read.

use serde_json::{Value as Json, json};

use crate::support::{Sandbox, TWO_PATH, assert_mentions};

/// The answers are (6,2,5), (1,2,5), (1,5,3), (1,5,4), (1,5,6), and the tables are gone.
fn built() -> Sandbox {
    let sandbox = Sandbox::paper();
    let output = sandbox.run(&[
        "build",
        "q",
        "--table",
        "R=R.csv",
        "--data",
        ".",
        &format!("{TWO_PATH} ORDER BY x DESC, y, z"),
    ]);
    assert_mentions(&output.stderr, "built \"q\" in…5 answers in…x integer, y integer, z integer");
    assert_eq!(output.succeeded(), "");
    ["R.csv", "S.csv"].into_iter().for_each(|table| std::fs::remove_file(sandbox.path(table)).unwrap());
    sandbox
}

#[test]
fn positions_and_ranges() {
    let sandbox = built();
    assert_eq!(sandbox.says("count q"), "5");
    assert_eq!(sandbox.says("get q -1 0 -2.. --positions"), "position,x,y,z 4,1,5,6 0,6,2,5 3,1,5,4 4,1,5,6");
    assert_eq!(sandbox.says("get q ..1 4..99 3..2 -99..-4"), "x,y,z 6,2,5 1,5,6 6,2,5");
    assert_eq!(
        sandbox.run_with_input(&["get", "q", "0", "-"], b"-1\r\n\n1..3").succeeded(),
        "x,y,z\n6,2,5\n1,5,6\n1,2,5\n1,5,3\n"
    );
    for position in ["5", "-6", "999999999999999999999999999999999999999999"] {
        let output = sandbox.run(&["get", "q", "0", position]);
        assert_eq!(output.stdout, "");
        output.failed(1, "the count is 5");
    }
    sandbox.run(&["get", "q", &"9".repeat(42)]).failed(1, "the position is past the end");
    sandbox.run(&["get", "q", "1...2"]).failed(2, "is not a position");
}

#[test]
fn rank_prints_every_row_and_exits_1_if_one_is_no_answer() {
    let sandbox = built();
    assert_eq!(sandbox.says("rank q 1 5.0 4"), "3");
    for values in [["1", "-5", "4"], ["1", "\\N", "4"], ["1", "5", "4.5"]] {
        let output = sandbox.run(&[&["rank", "q"], &values[..]].concat());
        assert_eq!((output.status, output.stdout.as_str()), (1, "none\n"));
    }
    sandbox.write("rows.csv", "Z;other;y;x\n6;a;5;1\n6;b;5;6\n5;c;2;6\n");
    let output = sandbox.run(&["rank", "q", "--rows", "rows.csv"]);
    assert_eq!((output.status, output.stdout.as_str()), (1, "4\nnone\n0\n"));
    sandbox.run(&["rank", "q", "1", "5"]).failed(2, "rank needs 3 values, not 2");
    sandbox.run(&["rank", "q", "1", "five", "4"]).failed(2, "\"five\" is not a number");
    sandbox.run_with_input(&["rank", "q", "--rows", "-"], b"x,y\n1,5\n").failed(2, "no column \"z\"");
}

#[test]
fn bounds_go_in_index_order() {
    let sandbox = built();
    assert_eq!(sandbox.says("range q --equal 1 --from 2.5"), "2..5");
    assert_eq!(sandbox.says("range q --from 3 --to -3"), "1..5");
    assert_eq!(sandbox.says("count q --equal 1 --equal 5 --to 4"), "2");
    assert_eq!(sandbox.says("quantile q 0 0.5 1 --equal 1"), "x,y,z 1,2,5 1,5,3 1,5,6");
    assert_eq!(sandbox.says("sample q -n 9 --seed 1 --to 2"), "x,y,z 6,2,5");
    let inverted = sandbox.run(&["range", "q", "--from", "1", "--to", "6"]);
    assert_mentions(&inverted.stderr, "hint…DESC");
    assert_eq!(inverted.succeeded(), "1..1\n");
    sandbox.run(&["quantile", "q", "0.5", "--equal", "7"]).failed(1, "no answer");
    sandbox.run(&["quantile", "q", "-0.5"]).failed(2, "\"-0.5\" is not a quantile");
    sandbox
        .run(&["count", "q", "--equal=1", "--equal=1", "--equal=1", "--to=1"])
        .failed(2, "the order has 3 keys");
}

#[test]
fn select_and_top_store_nothing() {
    let sandbox = Sandbox::paper();
    sandbox.write("query.txt", format!("\u{feff}{TWO_PATH} ORDER BY x + y + z DESC"));
    assert_eq!(
        sandbox.says("select --data . --query-file query.txt --at -1 --quantile 0.5 --at 0"),
        "x,y,z 1,2,5 1,5,4 6,2,5"
    );
    assert_eq!(sandbox.says("top --data . --query-file query.txt -n 2"), "x,y,z 6,2,5 1,5,6");
    sandbox
        .run(&["select", "--data", ".", "--query-file", "query.txt", "--at", "5"])
        .failed(1, "past the end");
    assert!(!sandbox.store.path().exists());
}

#[test]
fn reports_as_json() {
    let sandbox = built();
    let report =
        |words: &str| serde_json::from_str::<Json>(&sandbox.says(&format!("{words} --format json"))).unwrap();
    let info = report("info q");
    assert_eq!(
        (&info["count"], &info["order"], &info["sources_changed"]),
        (&json!("5"), &json!("ORDER BY x DESC, y, z"), &json!(true))
    );
    assert_eq!(
        (&info["columns"][0], &info["rank_columns"]),
        (&json!({"name": "x", "type": "integer", "hidden": false}), &json!(["x", "y", "z"]))
    );
    assert_eq!((&report("list")[0]["name"], &report("list")[0]["count"]), (&json!("q"), &json!("5")));
    assert_eq!(report("verify"), json!([{"name": "q", "ok": true, "error": null}]));
    let layer = &report("inspect q")["layers"][1];
    assert_eq!([&layer["rows"], &layer["buckets"], &layer["largest_bucket"], &layer["parent"]], [4, 2, 3, 0]);
    assert_mentions(sandbox.says("inspect q"), "└─ layer 1: z  (a bucket for each y)…4 rows in 2 buckets");
}

#[test]
fn names_stores_and_exit_statuses() {
    let sandbox = built();
    sandbox.write("t.csv", "a,b 1,1 1,2 2,1 2,2".replace(' ', "\n"));
    sandbox.run(&["build", "q", "--data", ".", "FROM t"]).failed(2, "already an index \"q\"…--replace");
    sandbox.run(&["count", "qq"]).failed(2, "did you mean \"q\"");
    sandbox.run(&["build", "r", "--table", "t=missing.csv", "FROM t"]).failed(2, "missing.csv");
    sandbox
        .run(&["build", "r", "--data", ".", "--max-rows", "0", "Q(a, c) :- t(a, b), t(b, c)"])
        .failed(3, "a and c share no table");
    sandbox.run(&["--store", "t.csv", "list"]).failed(2, "not a folder");
    sandbox.run(&["frobnicate"]).failed(2, "Usage");

    sandbox.run(&["build", "-1", "--data", ".", "-- a comment\nFROM t", "--store", "other"]).succeeded();
    assert_eq!(sandbox.says("--store other count -1"), "4");
    assert_eq!(
        sandbox.command(&["count", "-1"]).env("JOINDEX_STORE", "other").output().unwrap().stdout,
        b"4\n"
    );
    sandbox.says("drop q");
    assert_eq!(sandbox.says("list"), "name,count,bytes,built_at,query");
    sandbox.run(&["drop", "q"]).failed(2, "no index \"q\"");
}

#[test]
fn messages_cannot_steer_the_terminal() {
    let sandbox = Sandbox::with(&[("t", "\u{1b}[2Ja,b 1,1 2,2 \u{1b}]0;x\u{7},3")]);
    let outputs = [
        &["build", "q", "--data", ".", "FROM t -- \u{1b}[1m"][..],
        &["info", "q"],
        &["inspect", "q"],
        &["explain", "--data", ".", "FROM t"],
        &["rank", "q"],
        &["list", "--format", "table"],
    ];
    for output in outputs.map(|arguments| sandbox.run(arguments)) {
        let text = output.stdout + &output.stderr;
        assert!(text.contains("\\u{1b}") && !text.contains(['\u{1b}', '\u{7}']), "{text:?}");
    }
}

#[test]
fn every_command_has_an_example_and_completes() {
    let sandbox = Sandbox::new();
    let help = sandbox.run(&["--help"]).succeeded();
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|&name| name != "help")
        .collect();
    assert_eq!(commands.len(), 26);
    let script = sandbox.says("completions bash");
    for command in commands {
        assert_mentions(
            sandbox.says(&format!("{command} --help")).split("Example:").nth(1).unwrap(),
            command,
        );
        assert_mentions(&script, command);
    }
}
