//! Building an index again from what it has recorded.

use std::{
    fs,
    io::{BufRead, BufReader},
};

use joindex::{Decimal, ErrorKind, IfExists, Join, Value};

use crate::support::{Sandbox, answers, assert_mentions};

#[test]
fn a_refresh_has_the_query_options_and_sources_of_the_build_from_any_folder() {
    let sandbox =
        Sandbox::with(&[("data/t", "k;x 1;007 2;-"), ("data/unused", "y 1"), ("more/u", "k 1 2 3")]);
    let query = "SELECT k, x, $1 AS p FROM t JOIN 'more/*.csv' USING (k) ORDER BY k DESC";
    let options = "--data data --null - --type t.x=text --type unused.y=text --key k --param 5".split(' ');
    sandbox.run(&Vec::from_iter(["build", "q", query].into_iter().chain(options))).succeeded();
    assert!(sandbox.store.refresh("q").unwrap().was_up_to_date);

    sandbox.write("data/t.csv", "k;x\n1;007\n3;-\n4;1\n");
    sandbox.write("more/v.csv", "k\n4\n");
    let built = sandbox.store.refresh("q").unwrap();
    assert_eq!((answers(&built.index).as_str(), built.was_up_to_date), ("4,1,5 3,\\N,5 1,007,5", false));
    assert_eq!(built.index.find(&[3.into()]).unwrap(), Some(1));
    assert_mentions(sandbox.run(&["refresh", "q"]).stderr, "is up to date");

    fs::remove_file(sandbox.path("data/t.csv")).unwrap();
    sandbox.run(&["refresh", "q"]).failed(2, "t.csv");
    assert_eq!(sandbox.store.index("q").unwrap().id(), built.index.id());
}

#[test]
fn parameters_keep_their_types() {
    let sandbox = Sandbox::paper();
    let values =
        [Value::Null, "\\N".into(), 2.0.into(), Value::Decimal(Decimal::new(2, 0).unwrap()), Value::Date(3)];
    let join = values.into_iter().fold(sandbox.join("SELECT count(*), ?, ?, ?, ?, ? FROM R"), Join::param);
    let before = sandbox.try_build(&join).unwrap();
    assert!(sandbox.store.refresh("q").unwrap().was_up_to_date);
    sandbox.write("R.csv", "x,y\n");
    let after = sandbox.store.refresh("q").unwrap().index;
    assert_eq!(
        after.get(0).unwrap().unwrap()[..],
        [&[0.into()], &before.get(0).unwrap().unwrap()[1..]].concat()
    );
}

#[test]
fn an_index_of_an_index_follows_it() {
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    Join::new("SELECT count(*) FROM q").build(&sandbox.store, "n", IfExists::Fail).unwrap();
    sandbox.write("R.csv", "x,y\n1,1\n");
    sandbox.says("refresh q n");
    assert_eq!(answers(&sandbox.store.index("n").unwrap()), "1");
}

#[test]
fn what_was_imported_or_cannot_be_read_again_is_not_refreshed() {
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    sandbox.says("export q q.joindex");
    sandbox.says("import imported q.joindex");
    sandbox.run_with_input(&["build", "piped", "FROM t", "--table", "t=-"], b"x\n1\n").succeeded();
    sandbox.build("FROM q");
    for name in ["imported", "piped", "q"] {
        sandbox.run(&["refresh", name]).failed(2, "cannot be refreshed");
        sandbox.run(&["follow", name]).failed(2, "cannot be refreshed");
    }
}

#[test]
fn a_repair_of_a_sound_store_keeps_the_records() {
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    sandbox.store.repair().unwrap();
    assert!(sandbox.store.refresh("q").unwrap().was_up_to_date);
}

#[test]
fn a_refresh_never_undoes_a_replace_or_a_drop() {
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    let recorded = Join::recorded(&sandbox.store, "q").unwrap();
    let finish = || recorded.build(&sandbox.store, "q", IfExists::ReplaceIfStale).unwrap_err();
    sandbox.build("SELECT 7");
    assert_mentions(finish(), "replaced or dropped");
    assert_eq!(answers(&sandbox.store.index("q").unwrap()), "7");
    sandbox.store.drop_index("q").unwrap();
    assert_eq!((finish().kind(), sandbox.store.list().unwrap().len()), (ErrorKind::NameTaken, 0));
}

#[test]
fn a_follower_reports_a_failure_and_goes_on() {
    for words in [&["follow", "q"][..], &["serve", "--port", "0", "--follow"]] {
        let sandbox = Sandbox::paper();
        sandbox.build("SELECT x FROM R");
        sandbox.write("R.csv", "renamed\n1\n");
        let mut follower = sandbox.command(&[words, &["--every", "20ms"]].concat()).spawn().unwrap();
        let mut notes = BufReader::new(follower.stderr.take().unwrap()).lines().map(Result::unwrap);
        let has_failed = notes.any(|line| line.contains("\"q\" stays as it was"));
        sandbox.write("new/R.csv", "x\n8\n");
        fs::rename(sandbox.path("new/R.csv"), sandbox.path("R.csv")).unwrap();
        let has_recovered = notes.any(|line| line.starts_with("built \"q\""));
        follower.kill().and_then(|()| follower.wait()).unwrap();
        assert!(has_failed && has_recovered);
        assert_eq!(answers(&sandbox.store.index("q").unwrap()), "8");
    }
}
