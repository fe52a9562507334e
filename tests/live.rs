//! What a live index promises: whole commits, snapshots, errors that change nothing, and bounded space.

use std::{
    collections::BTreeSet,
    fs, thread,
    time::{Duration, Instant},
};

use joindex::{Changes, ErrorKind, IfExists, Index, Join, Result, Session};
use redb::{ReadableDatabase, ReadableTable};

use crate::support::{Dice, Sandbox, answers, assert_mentions, lines};

const BOARD: &str = "SELECT p.id, t.name, score, rank() OVER (ORDER BY score DESC) AS place
                     FROM players p JOIN teams t ON t.id = p.team ORDER BY score DESC, p.id";
const FIRST: &str = "2,blue,9,1 1,red,7,2 3,red,7,2";

fn board() -> Sandbox {
    let sandbox = Sandbox::with(&[
        ("players", "id,team,score,unused 1,1,7,x 2,2,9,y 3,1,7,z"),
        ("teams", "id,name 1,red 2,blue"),
    ]);
    let join = sandbox.join(BOARD).key(["id"]).primary_key("players", ["id"]).primary_key("teams", ["id"]);
    assert_eq!(answers(&sandbox.try_build(&join).unwrap()), FIRST);
    sandbox
}

fn upsert(sandbox: &Sandbox, table: &str, lines: &str) -> Result<Index> {
    sandbox.write("changes/new.csv", lines.replace(' ', "\n"));
    Ok(sandbox.store.apply("q", &Changes::new().upsert(table, sandbox.path("changes/new.csv")))?.index)
}

fn files(sandbox: &Sandbox) -> Vec<fs::DirEntry> {
    fs::read_dir(sandbox.store.path()).unwrap().map(Result::unwrap).collect()
}

#[test]
fn an_open_index_is_a_snapshot_and_every_read_sees_a_commit() {
    let sandbox = board();
    let before = sandbox.store.index("q").unwrap();
    fs::remove_file(sandbox.path("players.csv")).unwrap();
    let after = upsert(&sandbox, "players", "score,id,team 12,4,2 9,1,1").unwrap();
    assert_eq!([answers(&before), answers(&after)], [FIRST, "4,blue,12,1 1,red,9,2 2,blue,9,2 3,red,7,4"]);
    assert_ne!(before.id(), after.id());
    assert_eq!([1, 2, 4, 5].map(|id| after.find(&[id.into()]).unwrap()), [Some(1), Some(2), Some(0), None]);
    assert_eq!(answers(&Index::open_version(after.path(), before.id()).unwrap().unwrap()), FIRST);
    assert_eq!(sandbox.store.list().unwrap()[0].count, 4);
    let sql = Join::new("SELECT name, max(place) FROM q WHERE score >= 9 GROUP BY name ORDER BY name")
        .store(&sandbox.store);
    assert_eq!(answers(&sql.query().unwrap()), "blue,2 red,2");
    assert_eq!(sandbox.says("range q --equal 9"), "1..3");
    assert_eq!(sandbox.says("groups q"), "score,start,count 12,0,1 9,1,2 7,3,1");
    assert_mentions(sandbox.says("inspect q --format table"), "in its log: 3 answers");
}

#[test]
fn an_export_is_an_ordinary_index_of_the_last_commit() {
    let sandbox = board();
    let live = upsert(&sandbox, "teams", "id,name 1,green").unwrap();
    sandbox.says("export q copy.joindex");
    sandbox.says("import copy copy.joindex");
    assert_eq!(lines(&sandbox.store.index("copy").unwrap()), lines(&live));
    sandbox.run(&["apply", "copy", "--upsert", "teams=teams.csv"]).failed(2, "is not live");
    sandbox.run(&["import", "part", live.path().to_str().unwrap()]).failed(2, "only a part of a live index");
}

#[test]
fn a_bad_change_changes_nothing() {
    let sandbox = board();
    let id = sandbox.store.index("q").unwrap().id();
    for (table, lines, message) in [
        ("players", "id,team,score 4,1,5 5,1,many", "line 3…\"many\" is not of type integer"),
        ("players", "id,team,score 4,1,5.5", "is not of type integer"),
        ("players", "id,team,scor 4,1,5", "lacks the column \"score\""),
        ("players", "id,team,score 4,1,5 ,1,5", "NULL in \"id\"…primary key"),
        ("player", "id 4", "no table \"player\"…players"),
    ] {
        assert_mentions(upsert(&sandbox, table, lines).unwrap_err(), message);
    }
    assert_eq!(upsert(&sandbox, "teams", "id,name 1,red").unwrap().id(), id);
    assert_eq!(files(&sandbox).len(), 5, "the catalog, the lock, the index, its log and its tables");
}

#[test]
fn keys_and_dependencies_keep_holding() {
    let sandbox = Sandbox::with(&[("t", "id,x,y 1,5,0 2,6,0")]);
    let join = sandbox.join("SELECT x, y FROM t").primary_key("t", ["id"]);
    for (join, message) in [(join.clone().key(["x"]), "key"), (join.fd("t: x -> y"), "x -> y")] {
        sandbox.try_build(&join).unwrap();
        assert_mentions(upsert(&sandbox, "t", "id,x,y 3,5,1").unwrap_err(), message);
        assert_eq!(answers(&upsert(&sandbox, "t", "id,x,y 1,6,1 2,5,1").unwrap()), "5,1 6,1");
    }
    let twice = sandbox.try_build(&sandbox.join("SELECT x FROM t").primary_key("t", ["y"]));
    assert_mentions(twice.unwrap_err(), "several rows with the primary key 0");
    assert_eq!(files(&sandbox).len(), 5);
}

#[test]
fn integers_that_a_union_makes_equal_floats_are_one_group() {
    let sandbox = Sandbox::with(&[("t", "a 9007199254740992"), ("u", "a 1.5e0")]);
    sandbox
        .try_build(
            &sandbox.join("SELECT count(*) FROM (FROM t UNION ALL FROM u) GROUP BY a ORDER BY a").live(),
        )
        .unwrap();
    assert_eq!(answers(&upsert(&sandbox, "t", "a 9007199254740993").unwrap()), "1 2");
}

#[test]
fn it_is_patched_in_shards_and_keeps_its_options_when_it_is_built_again() {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "id,x", (0..6000).map(|id| format!("{id},{}", id % 50)));
    let join =
        sandbox.join("SELECT x, id FROM t WHERE x < $1 ORDER BY x, id").param(40).primary_key("t", ["id"]);
    assert!(sandbox.try_build(&join.memory_limit(400_000)).unwrap().info().shards() > 1);
    let patched = upsert(&sandbox, "t", "id,x 7000,0 0,45").unwrap();
    assert_eq!((patched.count(), patched.rank(&[0.into(), 7000.into()]).unwrap()), (4800, Some(119)));
    patched.verify().unwrap();
    sandbox.write("t.csv", "id,x\n1,39\n2,40");
    assert_eq!(answers(&sandbox.store.refresh("q").unwrap().index), "39,1");
    assert_eq!(answers(&upsert(&sandbox, "t", "id,x 1,41 2,3").unwrap()), "3,2");
}

#[test]
fn each_delete_from_a_table_without_a_key_removes_one_copy() {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "x", (0..9000).map(|row| (row % 3).to_string()));
    sandbox.try_build(&sandbox.join("SELECT x, count(*) FROM t GROUP BY x ORDER BY x").live()).unwrap();
    upsert(&sandbox, "t", "x 1 1").unwrap();
    sandbox.write_table("gone", "x", (0..7001).map(|row| (row % 7 / 3).to_string()));
    let applied = sandbox.store.apply("q", &Changes::new().delete("t", sandbox.path("gone.csv"))).unwrap();
    assert_eq!(answers(&applied.index), "1,2 2,2000");
}

#[test]
fn an_index_that_it_reads_is_kept_whole_within_the_budget() {
    let sandbox = Sandbox::with(&[("t", "id,x 1,5 2,6 3,7")]);
    sandbox.join("SELECT * FROM t ORDER BY id").build(&sandbox.store, "inner", IfExists::Fail).unwrap();
    let join =
        Join::new("SELECT id, x FROM \"inner\" WHERE id > 1 ORDER BY x DESC").primary_key("inner", ["id"]);
    let refusal = sandbox.try_build(&join.clone().max_rows(2)).unwrap_err();
    assert_mentions(refusal, "keeps all 3 rows");
    assert_eq!(answers(&sandbox.try_build(&join).unwrap()), "3,7 2,6");
    assert_eq!(answers(&upsert(&sandbox, "inner", "id,x 2,9 4,1").unwrap()), "2,9 3,7 4,1");
}

#[test]
fn space_stays_bounded_under_endless_changes() {
    let (sandbox, mut generations) = (board(), BTreeSet::new());
    let session = Session::new(sandbox.store.clone());
    for round in 0..80 {
        sandbox.write("changes/new.csv", format!("id,name\n1,{round}{}", "x".repeat(40_000)));
        let applied =
            session.apply("q", &Changes::new().upsert("teams", sandbox.path("changes/new.csv"))).unwrap();
        generations.insert(applied.index.path().to_owned());
        assert!(!applied.was_rebuilt && lines(&applied.index)[2].starts_with(&format!("3,{round}x")));
        let sizes = files(&sandbox).into_iter().map(|file| file.metadata().map_or(0, |own| own.len()));
        assert!(sizes.sum::<u64>() < 6 << 20);
    }
    assert!((3..12).contains(&generations.len()), "{generations:?}");
    drop(session);
    sandbox.store.drop_index("q").unwrap();
    assert_eq!(files(&sandbox).len(), 2);
}

/// Each commit adds two players. Under a `LIMIT`, each builds the index again.
fn start_commit(sandbox: &Sandbox, number: usize) -> std::process::Child {
    let file = format!("changes/{number}.csv");
    sandbox.write(&file, format!("id,team,score\n{},1,1\n{},2,2", 10 + 2 * number, 11 + 2 * number));
    sandbox.command(&["apply", "q", "--upsert", &format!("players={file}")]).spawn().unwrap()
}

fn patched_and_rebuilt() -> [Sandbox; 2] {
    let rebuilt = board();
    rebuilt.try_build(&rebuilt.join(&format!("{BOARD} LIMIT 9999")).primary_key("players", ["id"])).unwrap();
    [board(), rebuilt]
}

#[test]
fn writers_take_turns_and_readers_see_whole_commits() {
    for sandbox in patched_and_rebuilt() {
        let mut writers = Vec::from_iter((0..8).map(|number| start_commit(&sandbox, number)));
        let (session, mut seen) = (Session::new(sandbox.store.clone()), 0);
        while !writers.is_empty() {
            let count = lines(&session.index("q").unwrap()).len();
            assert!(count % 2 == 1 && count >= seen);
            seen = count;
            writers.retain_mut(|writer| {
                writer.try_wait().unwrap().inspect(|status| assert!(status.success())).is_none()
            });
        }
        assert_eq!(sandbox.says("count q"), "19");
    }
}

#[test]
fn a_killed_commit_is_whole_or_absent() {
    for sandbox in patched_and_rebuilt() {
        let (started, mut dice) = (Instant::now(), Dice::new(1));
        assert!(start_commit(&sandbox, 0).wait().unwrap().success());
        let (mut span, mut count) = (started.elapsed(), 5);
        for number in 1..60 {
            let mut child = start_commit(&sandbox, number);
            thread::sleep(span.mul_f64(dice.below(1000) as f64 / 1000.0));
            child.kill().unwrap();
            let has_finished = child.wait().unwrap().success();
            span = span.mul_f64(if has_finished { 0.9 } else { 1.03 });
            let index = sandbox.store.index("q").unwrap();
            index.verify().unwrap();
            assert!(index.count() == count + 2 || (index.count() == count && !has_finished));
            count = index.count();
        }
        assert!(start_commit(&sandbox, 60).wait().unwrap().success());
        assert_eq!((sandbox.store.index("q").unwrap().count(), files(&sandbox).len()), (count + 2, 5));
    }
}

#[test]
fn a_killed_compaction_loses_no_commit() {
    let (sandbox, mut dice) = (board(), Dice::new(1));
    let start = |round: usize| {
        sandbox.write("long.csv", format!("id,name\n1,{round:02}{}", "x".repeat(1 << 20)));
        sandbox.command(&["apply", "q", "--upsert", "teams=long.csv"]).spawn().unwrap()
    };
    for round in 0..12 {
        let (before, mut child) = (sandbox.store.index("q").unwrap().id(), start(round));
        while sandbox.store.index("q").unwrap().id() == before {
            thread::yield_now();
        }
        thread::sleep(Duration::from_millis(dice.below(150) as u64));
        child.kill().and_then(|()| child.wait()).unwrap();
        let index = sandbox.store.index("q").unwrap();
        index.verify().unwrap();
        assert!(lines(&index)[2].starts_with(&format!("3,{round:02}x")));
    }
    assert!(start(12).wait().unwrap().success());
    assert_eq!(files(&sandbox).len(), 5);
}

#[test]
#[cfg(unix)]
fn a_full_disk_loses_nothing() {
    for sandbox in patched_and_rebuilt() {
        sandbox.write("long.csv", format!("id,name\n1,{}", "x".repeat(3_000_000)));
        for blocks in [1, 4096] {
            sandbox
                .run_on_a_small_disk(blocks, &["apply", "q", "--upsert", "teams=long.csv"])
                .failed(4, "File too large");
            assert_eq!(
                (answers(&sandbox.store.index("q").unwrap()), files(&sandbox).len()),
                (FIRST.to_owned(), 5)
            );
        }
        assert_eq!(upsert(&sandbox, "players", "id,team,score 4,1,5").unwrap().count(), 4);
    }
}

#[test]
fn damage_to_the_log_or_the_tables_is_reported_or_harmless() {
    let sandbox = board();
    upsert(&sandbox, "players", "id,team,score 4,2,12").unwrap();
    let sound = upsert(&sandbox, "teams", "id,name 2,pink").unwrap();
    let (rows, path) = (lines(&sound), sound.path().to_owned());
    drop(sound);
    let read = || sandbox.store.index("q").and_then(|index| index.verify().map(|()| lines(&index)));
    for (path, step) in [(path.with_extension("log"), 1), (path.with_extension("tables"), 61)] {
        let bytes = fs::read(&path).unwrap();
        for at in (0..bytes.len()).step_by(step) {
            let mut flipped = bytes.clone();
            flipped[at] ^= 0x10;
            for damaged in [&flipped[..], &bytes[..at]] {
                fs::write(&path, damaged).unwrap();
                match read() {
                    Ok(found) => assert_eq!(found, rows),
                    Err(error) => assert_eq!(error.kind(), ErrorKind::Damaged, "{error}"),
                }
            }
        }
        fs::remove_file(&path).unwrap();
        assert_eq!(read().unwrap_err().kind(), ErrorKind::Damaged);
        fs::write(&path, bytes).unwrap();
    }
    fs::remove_file(sandbox.store.path().join("catalog.redb")).unwrap();
    sandbox.store.repair().unwrap();
    assert_eq!(read().unwrap(), rows);
}

#[test]
fn the_command_builds_and_applies() {
    let sandbox = Sandbox::with(&[("t", "id,x 1,a 2,b"), ("gone", "id 1 9")]);
    sandbox
        .run(&["build", "q", "FROM t", "--table", "t=t.csv", "--live", "--primary-key", "t=id"])
        .succeeded();
    let output =
        sandbox.run_with_input(&["apply", "q", "--upsert", "t=-", "--delete", "t=gone.csv"], b"id,x\n3,c\n");
    assert_mentions(&output.stderr, "patched \"q\"…rows added or removed: 2");
    assert_eq!(sandbox.says("get q 0.."), "id,x 2,b 3,c");
    sandbox.run(&["apply", "q", "--upsert", "t"]).failed(2, "--upsert takes TABLE=FILE");
    sandbox.run(&["apply", "q"]).failed(2, "--upsert");
}

#[test]
fn explain_says_what_a_change_of_each_table_costs() {
    let sandbox = board();
    let explained = |query: &str| sandbox.run(&["explain", query, "--data", ".", "--live"]).succeeded();
    assert_mentions(
        explained(BOARD),
        "players: a patch, which reads teams by id\n…teams: a patch, which reads players by team\n",
    );
    assert_mentions(explained("FROM teams"), "teams: a patch, from the changed rows alone");
    assert_mentions(explained("FROM teams LIMIT 1"), "teams: a build, as the query has LIMIT");
    sandbox.write_table("many", "x", (0..30_000).map(|x| x.to_string()));
    let json =
        sandbox.join("SELECT id, x FROM teams JOIN many ON x < id").live().explain().unwrap().to_json();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&json).unwrap()["commits"],
        serde_json::json!([
            {"table": "teams", "cost": "build", "cause": "a row of it may bear on all of many"},
            {"table": "many", "cost": "patch", "reads": [{"table": "teams", "by": []}]},
        ])
    );
}

#[test]
fn earlier_releases_are_kept_out_only_while_an_index_is_live() {
    let version = |sandbox: &Sandbox| {
        let catalog = redb::Database::open(sandbox.path(".joindex/catalog.redb")).unwrap();
        let meta = catalog.begin_read().unwrap().open_table(redb::TableDefinition::<&str, u64>::new("meta"));
        meta.unwrap().get("version").unwrap().unwrap().value()
    };
    let sandbox = board();
    assert_eq!(version(&sandbox), 2);
    sandbox.build(BOARD);
    assert_eq!(version(&sandbox), 1);
}
