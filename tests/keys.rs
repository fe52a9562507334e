//! Finding an answer by its key.

use joindex::{ErrorKind, Index, Value};

use crate::support::{Dice, Sandbox, assert_mentions, lines};

fn people(rows: usize) -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(1));
    let person = |id| format!("{},t{id},{},{},{}", id * 3, dice.below(4), dice.below(5), dice.below(30));
    sandbox.write_table("people", "id,ticket,city,team,age", (0..rows).map(person));
    sandbox
}

fn keyed(sandbox: &Sandbox, query: &str, key: &str) -> joindex::Result<Index> {
    sandbox.try_build(&sandbox.join(query).key(key.split(',')).max_rows(0))
}

fn assert_keys_find_their_answers(index: &Index) {
    let all = index.with_hidden_columns();
    let places: Vec<usize> = index
        .key_columns()
        .iter()
        .map(|key| all.columns().iter().position(|own| own == key).unwrap())
        .collect();
    assert!(index.count() > 0);
    for (position, row) in (0..).zip(all.iter(..)) {
        let row = row.unwrap();
        let key: Vec<Value<'_>> = places.iter().map(|&at| row[at]).collect();
        assert_eq!(index.find(&key).unwrap(), Some(position));
    }
}

const PAIRS: &str = "SELECT a.id, a.age, b.id, b.age FROM people a JOIN people b";

#[test]
fn every_key_finds_its_answer() {
    let sandbox = people(60);
    for (query, key) in [
        ("SELECT age, city FROM people ORDER BY age DESC".to_owned(), "ticket"),
        ("SELECT * FROM people ORDER BY age LIMIT 20 OFFSET 9".to_owned(), "people.ID"),
        ("SELECT city, team, count(*) AS n FROM people GROUP BY ALL ORDER BY n".to_owned(), "team,city"),
        ("Q(i, a) :- people(i, _, _, _, a) ORDER BY a".to_owned(), "i"),
        (format!("{PAIRS} USING (city) ORDER BY city, a.age, b.age"), "a.id,b.id"),
        (format!("{PAIRS} ON a.city = b.city AND a.age < b.age ORDER BY a.age"), "b.ticket,a.ticket"),
        (
            format!("{PAIRS} ON (a.city = b.city OR a.team = b.team) AND a.id < b.id ORDER BY 1, 2, 3"),
            "a.id,b.id",
        ),
        (format!("{PAIRS} USING (city) ORDER BY 1, 2, 3 LIMIT 700 OFFSET 50"), "a.id,b.id"),
    ] {
        let index = keyed(&sandbox, &query, key).unwrap_or_else(|error| panic!("{query}: {error}"));
        assert_eq!(index.columns(), sandbox.join(&query).query().unwrap().columns());
        assert_keys_find_their_answers(&index);
    }
}

#[test]
fn what_is_no_answer_is_not_found() {
    let sandbox = people(60);
    let index =
        keyed(&sandbox, &format!("{PAIRS} ON a.city = b.city AND a.id < b.id ORDER BY 1, 2, 3"), "a.id,b.id")
            .unwrap();
    let pairs = (-1..180).flat_map(|a| (-1..180).map(move |b| [Value::Integer(a), Value::Integer(b)]));
    assert_eq!(pairs.filter(|pair| index.find(pair).unwrap().is_some()).count() as u128, index.count());
    assert_mentions(index.find(&[1.into()]).unwrap_err(), "the key has 2 values, not 1");
    assert_mentions(index.find(&["x".into(), 1.into()]).unwrap_err(), "takes a number");
    assert_mentions(sandbox.build("FROM people").find(&[1.into()]).unwrap_err(), "has no key");
}

#[test]
fn a_key_of_pairs_takes_space_by_the_input() {
    let sandbox = people(20_000);
    let query = format!("{PAIRS} USING (city) ORDER BY city, a.age, b.age");
    let plain = sandbox.build(&query).info().bytes();
    let index = keyed(&sandbox, &query, "a.id,b.id").unwrap();
    assert!(index.count() > 90_000_000 && index.info().bytes() < 2 * plain);
    let row = index.get(77_777_777).unwrap().unwrap();
    assert_eq!(index.find(&[row[0], row[2]]).unwrap(), Some(77_777_777));
}

#[test]
fn a_key_is_checked() {
    let sandbox = people(60);
    for (query, key, kind, message) in [
        (
            "FROM people ORDER BY id".to_owned(),
            "city",
            ErrorKind::Source,
            "does not identify an answer: those at positions",
        ),
        (format!("{PAIRS} USING (city)"), "a.id", ErrorKind::Source, "does not identify an answer"),
        (
            "SELECT a.id FROM people a JOIN people b USING (city)".to_owned(),
            "id",
            ErrorKind::Source,
            "both have 0",
        ),
        (
            format!("{PAIRS} USING (city) UNION ALL {PAIRS} USING (team)"),
            "id,id_1",
            ErrorKind::Source,
            "does not identify",
        ),
        (format!("{PAIRS} USING (city)"), "id", ErrorKind::Query, "is ambiguous"),
        ("FROM people".to_owned(), "tiket", ErrorKind::Query, "no column \"tiket\"…ticket"),
        ("SELECT DISTINCT age FROM people".to_owned(), "id", ErrorKind::Query, "must be selected"),
        (
            "SELECT a.id * b.id AS p FROM people a, people b".to_owned(),
            "p",
            ErrorKind::Query,
            "computed from several tables",
        ),
    ] {
        let error = keyed(&sandbox, &query, key).unwrap_err();
        assert_eq!(error.kind(), kind, "{query}: {error}");
        assert_mentions(error, message);
    }
}

#[test]
fn a_key_holds_across_shards() {
    let sandbox = people(400);
    let sharded = |query: &str, key: &str, limit| {
        sandbox.try_build(&sandbox.join(query).key(key.split(',')).memory_limit(limit))
    };
    let pairs = format!("{PAIRS} USING (city, team) ORDER BY city, team, a.age LIMIT 5000 OFFSET 7");
    for (query, key) in [("SELECT age FROM people ORDER BY age", "ticket"), (&pairs, "a.id,b.id")] {
        let index = sharded(query, key, 60_000).unwrap();
        assert!(index.info().shards() > 1);
        assert_eq!(lines(&index), lines(&sandbox.join(query).key(key.split(',')).query().unwrap()));
        assert_keys_find_their_answers(&index);
    }
    let twice = "SELECT id % 1197 AS short FROM people ORDER BY id";
    assert_mentions(sharded(twice, "short", 30_000).unwrap_err(), "does not identify an answer");
}

#[test]
fn the_command_ranks_by_key() {
    let sandbox = people(9);
    let build = ["build", "q", "SELECT age FROM people ORDER BY id DESC", "--data", ".", "--if-stale"];
    sandbox.run(&build).succeeded();
    sandbox.run(&["rank", "q", "--key", "t1"]).failed(2, "has no key");
    sandbox.run(&[&build[..], &["--key", "ticket"]].concat()).succeeded();
    assert_eq!(sandbox.says("rank q --key t1").trim(), "7");
    assert_mentions(sandbox.says("info q"), "key…ticket");
    sandbox.write("wanted.txt", "other,ticket\n1,t8\n2,nobody\n");
    let output = sandbox.run(&["rank", "q", "--key", "--rows", "wanted.txt"]);
    assert_eq!((output.status, output.stdout.as_str()), (1, "0\nnone\n"));
}

#[test]
fn a_key_may_be_a_negative_number() {
    let sandbox = Sandbox::with(&[("t", "id 3 -5")]);
    sandbox.run(&["build", "q", "FROM t ORDER BY id DESC", "--data", ".", "--key", "id"]).succeeded();
    assert_eq!(sandbox.says("rank q --key -5"), "1");
}

#[test]
fn a_build_on_a_cluster_does_not_drop_its_key() {
    let sandbox = Sandbox::paper();
    let blueprint = sandbox.join("FROM R").key(["x", "y"]).blueprint(Vec::new()).unwrap();
    let listing = blueprint.shard(vec![vec![Vec::new()]]).unwrap().listing;
    assert_mentions(blueprint.manifest(&[listing], 0).unwrap_err(), "has a key");
}
