//! One store, and processes that race and die.

use std::{
    fs,
    process::Command,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Instant,
};

use joindex::ErrorKind;

use crate::support::{Dice, Output, Sandbox, lines};

/// Version `v` of the table has 100 + v rows, and `v` in each.
fn with_versions(versions: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    (0..versions)
        .for_each(|v| sandbox.write_table(&format!("v{v}"), "v,n", (0..100 + v).map(|n| format!("{v},{n}"))));
    sandbox
}

fn replace(sandbox: &Sandbox, name: &str, version: usize) -> Command {
    sandbox.command(&["build", name, "--replace", "--table", &format!("t=v{version}.csv"), "FROM t"])
}

/// The version that the rows are, which must be one version, and whole.
fn version_of(rows: &[String]) -> usize {
    let version = rows.len() - 100;
    assert_eq!(rows, (0..100 + version).map(|n| format!("{version},{n}")).collect::<Vec<_>>());
    version
}

fn finished(mut command: Command) -> Output {
    command.output().unwrap().into()
}

#[test]
fn two_hundred_kills_lose_nothing() {
    let (sandbox, mut dice) = (with_versions(4), Dice::new(1));
    finished(replace(&sandbox, "bystander", 3)).succeeded();
    sandbox.says("export bystander exported");
    let started = Instant::now();
    finished(replace(&sandbox, "q", 0)).succeeded();
    let (mut span, mut current, mut kills) = (started.elapsed(), Some(0), 0);
    while kills < 200 {
        let (mut command, intended) = match dice.below(5) {
            3 => (sandbox.command(&["import", "q", "exported", "--replace"]), Some(3)),
            4 if current.is_some() => (sandbox.command(&["drop", "q"]), None),
            version => (replace(&sandbox, "q", version % 3), Some(version % 3)),
        };
        let mut child = command.spawn().unwrap();
        thread::sleep(span.mul_f64(dice.below(1000) as f64 / 1000.0));
        child.kill().unwrap();
        let has_finished = child.wait().unwrap().success();
        // The span follows the machine's load, so that about one run in ten outlives it.
        span = span.mul_f64(if has_finished { 0.9 } else { 1.012 });
        kills += usize::from(!has_finished);

        let found = match sandbox.store.index("q") {
            Err(error) if error.kind() == ErrorKind::UnknownIndex => None,
            index => Some(version_of(&lines(&index.unwrap()))),
        };
        assert!(
            found == intended || (found == current && !has_finished),
            "{found:?} is neither {current:?} nor {intended:?}"
        );
        assert_eq!(version_of(&lines(&sandbox.store.index("bystander").unwrap())), 3);
        current = found;
    }
    finished(replace(&sandbox, "q", 0)).succeeded();
    assert_eq!(
        fs::read_dir(sandbox.store.path()).unwrap().count(),
        4,
        "the catalog, the lock and two indexes"
    );
}

#[test]
fn eight_readers_see_whole_versions_while_two_builders_replace() {
    let (sandbox, is_done) = (with_versions(4), AtomicBool::new(false));
    finished(replace(&sandbox, "q", 0)).succeeded();
    let read = || {
        let mut seen = Vec::new();
        while !is_done.load(Relaxed) {
            let output = sandbox.run(&["get", "q", "0.."]);
            assert_eq!(output.stderr, "");
            seen.push(version_of(&output.succeeded().lines().skip(1).map(str::to_owned).collect::<Vec<_>>()));
        }
        seen
    };
    let build = |builder: usize| {
        (0..15).map(|round| finished(replace(&sandbox, "q", 2 * builder + round % 2))).collect::<Vec<_>>()
    };
    thread::scope(|scope| {
        let readers: Vec<_> = (0..8).map(|_| scope.spawn(read)).collect();
        let builds = [0, 1].map(|builder| scope.spawn(move || build(builder))).map(|builder| builder.join());
        is_done.store(true, Relaxed);
        builds.into_iter().flat_map(Result::unwrap).for_each(|output| drop(output.succeeded()));
        let seen: Vec<usize> = readers.into_iter().flat_map(|reader| reader.join().unwrap()).collect();
        assert!(seen.iter().any(|&version| version != seen[0]), "the readers ran through replacements");
    });
}

#[test]
fn of_racing_builds_of_one_name_exactly_one_wins() {
    for _ in 0..5 {
        let sandbox = with_versions(4);
        let racers: Vec<_> = (0..4)
            .map(|v| {
                sandbox.command(&["build", "q", "--table", &format!("t=v{v}.csv"), "FROM t"]).spawn().unwrap()
            })
            .collect();
        let mut statuses: Vec<i32> =
            racers.into_iter().map(|racer| Output::from(racer.wait_with_output().unwrap()).status).collect();
        assert_eq!(statuses.remove(version_of(&lines(&sandbox.store.index("q").unwrap()))), 0);
        assert_eq!(statuses, [2, 2, 2]);
    }
}

/// Reading writes nothing, so read-only media work, even if they were imaged while a writer had the catalog open.
#[test]
fn readers_change_no_byte_even_after_a_crash() {
    let sandbox = with_versions(1);
    finished(replace(&sandbox, "q", 0)).succeeded();
    let path = sandbox.path(".joindex/catalog.redb");
    let writer =
        redb::Builder::new().set_concurrency_mode(redb::ConcurrencyMode::MultiWriter).open(&path).unwrap();
    writer.begin_write().unwrap().commit().unwrap();
    let unclean = fs::read(&path).unwrap();
    drop(writer);
    fs::write(&path, &unclean).unwrap();
    fs::remove_file(sandbox.path(".joindex/lock")).unwrap();
    assert_eq!((sandbox.says("count q").as_str(), sandbox.says("verify").as_str()), ("100", "q: ok"));
    assert!(fs::read(&path).unwrap() == unclean && fs::read_dir(sandbox.store.path()).unwrap().count() == 2);
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_the_old_index_and_no_leftover() {
    let sandbox = with_versions(1);
    finished(replace(&sandbox, "q", 0)).succeeded();
    sandbox.write_table("big", "text", (0..3000).map(|n| format!("{n:x>2000}")));
    for blocks in [1, 4096] {
        sandbox
            .run_on_a_small_disk(blocks, &["build", "q", "--replace", "--data", ".", "FROM big"])
            .failed(4, "File too large");
        assert_eq!(version_of(&lines(&sandbox.store.index("q").unwrap())), 0);
        assert_eq!(fs::read_dir(sandbox.store.path()).unwrap().count(), 3);
    }
}
