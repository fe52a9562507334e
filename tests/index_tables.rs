//! An index as a table of SQL.

use joindex::{ErrorKind, IfExists, Join, Session};

use crate::support::{Dice, Sandbox, answers, assert_mentions, lines_of};

/// The index `q` has 3,000 players.
fn board() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(3));
    let player = |id| format!("{id},player {id},c{},{},{}", id % 7, id % 2 == 0, dice.below(500));
    sandbox.write_table("players", "id,name,country,vip,score", (0..3000).map(player));
    let query = "SELECT *, rank() OVER (PARTITION BY country ORDER BY vip, score DESC) AS place
                 FROM players ORDER BY country, vip, score DESC, id";
    sandbox.try_build(&sandbox.join(query).key(["id"])).unwrap();
    sandbox
}

/// The index `q` has every row of so many digits, in order.
fn numbers(digits: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    let tables: Vec<String> = (0..digits).map(|at| format!("range(10) t{at}(d{at})")).collect();
    sandbox.build(&format!("FROM {} ORDER BY ALL", tables.join(", ")));
    sandbox
}

fn ask(sandbox: &Sandbox, query: &str, max_rows: u64) -> joindex::Result<String> {
    Ok(lines_of(&Join::new(query).store(&sandbox.store).max_rows(max_rows).answers()?)?.join(" "))
}

#[track_caller]
fn by_position(sandbox: &Sandbox, query: &str) -> String {
    ask(sandbox, query, 0).unwrap_or_else(|error| panic!("{query}: {error}"))
}

#[test]
fn positions_answer_at_any_size() {
    let sandbox = numbers(25);
    for (query, wanted) in [
        ("SELECT count(*) FROM q WHERE d0 = 3 AND d1 < 2", "200000000000000000000000"),
        ("SELECT d0, d23, d24 FROM q WHERE rowid = 7000000000000000000000042", "7,4,2"),
        (
            "SELECT rowid FROM q WHERE d0 + d1 = 17 ORDER BY d2, d3, rowid LIMIT 2 OFFSET 999999999999999999999",
            "8900999999999999999999999 9800000000000000000000000",
        ),
        ("SELECT d24 FROM q ORDER BY rowid DESC LIMIT 3", "9 8 7"),
        (
            "SELECT d1, count(*) FROM q WHERE d0 IN (1, 2) AND d1 > 7 GROUP BY 1",
            "8,200000000000000000000000 9,200000000000000000000000",
        ),
        ("SELECT DISTINCT d1 % 2 FROM q ORDER BY 1 DESC", "1 0"),
        ("SELECT median(d2), max(rowid) FROM q WHERE d1 = 0", "4.5,9099999999999999999999999"),
        ("SELECT d24, count(*) OVER () FROM q WHERE d0 = 1 LIMIT 1", "0,1000000000000000000000000"),
        ("SELECT count(*) FROM (FROM q WHERE d0 = 1 LIMIT 10000)", "10000"),
        ("SELECT count(*), min(d0) FROM (FROM q WHERE d0 > 8) USING SAMPLE 7 ROWS", "7,9"),
        ("SELECT EXISTS (SELECT 1 FROM q WHERE d0 = 4), EXISTS (FROM q WHERE d0 = 11)", "true,false"),
    ] {
        assert_eq!(by_position(&sandbox, query), wanted, "{query}");
    }
    let all = Join::new("FROM q WHERE d0 <> 5").store(&sandbox.store).max_rows(0).answers().unwrap();
    assert_eq!(all.count(), Some(9 * 10u128.pow(24)));
}

#[test]
fn there_may_be_a_hundred_thousand_facets() {
    let sandbox = numbers(9);
    assert_eq!(by_position(&sandbox, "SELECT count(*) FROM q WHERE d0 + d4 = 0"), "10000000");
    let refusal = ask(&sandbox, "SELECT count(*) FROM q WHERE d0 + d5 = 0", 0).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Refused);
    assert_mentions(
        refusal,
        "1,000,000,000 rows of the index \"q\"…where d0 + d5 = 0 holds…--max-rows 1000000000",
    );
}

#[test]
fn a_stream_stops_at_its_limit_and_pays_for_what_it_has_read() {
    let sandbox = numbers(9);
    let query = "SELECT rowid FROM q WHERE d0 = 2 AND d5 + d8 = 18 LIMIT 2";
    assert_eq!(ask(&sandbox, query, 9020).unwrap(), "200009009 200009019");
    assert_eq!(ask(&sandbox, query, 9019).unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(ask(&sandbox, &format!("SELECT count(*) FROM ({query})"), 9020).unwrap(), "2");

    let stream = "SELECT rowid FROM q WHERE rowid < 300000 AND rowid % 100000 = 7 OFFSET 1";
    let answers = Join::new(stream).store(&sandbox.store).answers().unwrap();
    assert_eq!((answers.count(), lines_of(&answers).unwrap().join(" ")), (None, "100007 200007".to_owned()));
    assert_eq!(answers.batches(1..).map(|batch| batch.unwrap().num_rows()).sum::<usize>(), 1);
    assert_eq!(answers.counted().unwrap().count(), Some(2));
}

#[test]
fn keys_ranks_and_values_of_other_types_are_found() {
    let sandbox = board();
    let of_files = |condition: &str| {
        let ranked =
            "SELECT *, rank() OVER (PARTITION BY country ORDER BY vip, score DESC) AS place FROM players";
        answers(
            &sandbox
                .join(&format!(
                    "SELECT id FROM ({ranked}) WHERE {condition} ORDER BY country, vip, score DESC, id"
                ))
                .query()
                .unwrap(),
        )
    };
    for condition in [
        "id IN (5, 2999, 5000, NULL)",
        "id = '17'",
        "id = ANY ('{3,4}') AND country <> ALL (['c3'])",
        "place <= 2",
        "country = 'c1' AND vip = 1 AND score > 490.5",
        "country = 'C1' COLLATE NOCASE AND NOT vip AND score > 499 - 20",
        "(country, vip, score) > ('c6', true, 480)",
    ] {
        let found = by_position(&sandbox, &format!("SELECT id FROM q WHERE {condition}"));
        assert!(!found.is_empty() && found == of_files(condition), "{condition}: {found}");
    }
    assert_eq!(by_position(&sandbox, "SELECT place FROM q WHERE country = 'c2' ORDER BY place LIMIT 1"), "1");
    assert_eq!(by_position(&sandbox, "SELECT count(id) FROM q"), "3000");
    for query in ["FROM q WHERE score = 'many'", "FROM q WHERE country = 'none' AND name > 1"] {
        assert_eq!(ask(&sandbox, query, 0).unwrap_err().kind(), ErrorKind::Query, "{query}");
    }
}

#[test]
fn a_key_that_repeats_a_facet_has_no_say_in_a_merge() {
    let sandbox = Sandbox::with(&[("a", "k,x,id 1,5,9 2,5,1 1,6,2"), ("b", "k 1 2")]);
    sandbox.build("SELECT a.k, x, id FROM a JOIN b ON a.k = b.k ORDER BY a.k, x, b.k, id");
    assert_eq!(by_position(&sandbox, "SELECT id FROM q ORDER BY x, id"), "1 9 2");
}

#[test]
fn a_source_wins_and_a_path_may_be_an_index() {
    let sandbox = board();
    sandbox.says("export q board.joindex");
    sandbox.write("other.csv", "id\n7\n");
    let query = |words: &[&str]| sandbox.run(&[&["query"], words].concat());
    assert_eq!(query(&["SELECT count(*) AS n FROM Q"]).succeeded(), "n\n3000\n");
    assert_eq!(
        query(&["SELECT name FROM 'board.joindex' WHERE id = 7", "--max-rows=0"]).succeeded(),
        "name\nplayer 7\n"
    );
    assert_eq!(query(&["FROM q", "--table", "q=other.csv"]).succeeded(), "id\n7\n");
    assert_eq!(query(&["SELECT name FROM q JOIN 'other.csv' USING (id)"]).succeeded(), "name\nplayer 7\n");
    assert_eq!(
        query(&["SELECT name FROM q WHERE id = 7", "--positions"]).succeeded(),
        "position,name\n0,player 7\n"
    );
    assert_eq!(
        query(&["Q(c) :- q(_, _, c, _, _, _) ORDER BY c DESC"]).succeeded().lines().nth(1),
        Some("c6")
    );
    query(&["FROM qq"]).failed(2, "there is no table \"qq\"…\"q\"");
    query(&["FROM q", "--type", "q.id=text"]).failed(2, "is an index; use CAST");
    query(&["FROM q ORDER BY score, name", "--max-rows=9"])
        .failed(3, "3,000 rows…the order is not that of the index");

    let stranger = Join::new(format!("FROM '{}'", sandbox.path("other.csv").display())).store(&sandbox.store);
    assert_mentions(stranger.without_paths().answers().unwrap_err(), "no file");
}

#[test]
fn an_index_of_such_a_query_is_built_and_grows_stale_with_its_source() {
    let sandbox = board();
    let top = Join::new("SELECT country, place FROM q WHERE place = 1 AND country < 'c2'").max_rows(0);
    let build = || top.build(&sandbox.store, "top", IfExists::ReplaceIfStale).unwrap();
    assert!(answers(&build().index).starts_with("c0,1") && build().was_up_to_date);
    sandbox.build("SELECT 'c' AS country, 1 AS place");
    assert_eq!(answers(&build().index), "c,1");
}

#[test]
fn explain_says_how_an_index_is_read() {
    let sandbox = board();
    let explained = |query: &str| Join::new(query).store(&sandbox.store).max_rows(500).explain().unwrap();
    for (query, words) in [
        ("FROM q WHERE vip ORDER BY score DESC LIMIT 5", "read by position: 5 rows of the merge of 7 ranges"),
        ("SELECT count(*) FROM q", "summed up by position"),
        ("FROM q WHERE rowid % 9 = 7 LIMIT 5", "streamed until the page is full…where rowid % 9 = 7 holds"),
        ("SELECT sum(score) FROM q WHERE country = 'c1'", "streamed: 429 rows in 1 range…1. aggregate"),
        ("SELECT sum(score) FROM q", "streamed: 3,000 rows…refused"),
    ] {
        assert_mentions(explained(query), words);
    }
    let json: serde_json::Value = serde_json::from_str(&explained("FROM q").to_json()).unwrap();
    assert_eq!(
        (&json["indexes"][0]["method"], &json["indexes"][0]["rows"]),
        (&"position".into(), &"3000".into())
    );
}

#[test]
fn a_prepared_query_keeps_its_version_and_a_session_follows_the_store() {
    let sandbox = board();
    let session = Session::new(sandbox.store.clone());
    let queries =
        ["SELECT count(*) FROM q WHERE id < $1", "SELECT sum(1) FROM (FROM q WHERE name <> '' LIMIT $1)"];
    let before = queries.map(|query| session.prepare(query).unwrap());
    assert!(std::sync::Arc::ptr_eq(&before[0], &session.prepare(queries[0]).unwrap()));
    sandbox.build("SELECT 1 AS id, 'a' AS name");
    for (query, before) in queries.iter().zip(before) {
        assert_eq!(lines_of(&before.run(&[9.into()]).unwrap()).unwrap(), ["9"]);
        assert_eq!(lines_of(&session.prepare(query).unwrap().run(&[9.into()]).unwrap()).unwrap(), ["1"]);
        assert_mentions(before.run(&[]).unwrap_err(), "takes 1 parameter");
    }
    let page = session.prepare("FROM q LIMIT ?").unwrap();
    assert!(page.run_if_quick(&[1.into()]).unwrap().is_some());
    assert_mentions(page.run(&[(-1).into()]).unwrap_err(), "not negative");
}

#[test]
fn a_stream_is_counted_only_up_to_a_limit() {
    let index = Join::new("SELECT range AS n FROM range(150000)").query().unwrap();
    let answers = |query: &str| Join::new(query).index("t", &index).answers().unwrap();
    let (stream, range) = (answers("FROM t WHERE (n + rowid) % 2000 = 0"), answers("FROM t WHERE n > 5"));
    assert_eq!(stream.count(), None);
    assert!(stream.counted_up_to(149).unwrap().is_none());
    let counted = stream.counted_up_to(150).unwrap().unwrap();
    assert_eq!(counted.count(), Some(150));
    assert_eq!(range.counted_up_to(1).unwrap().unwrap().count(), Some(149_994));
    assert_eq!(counted.bytes(), 150 * range.bytes());
}
