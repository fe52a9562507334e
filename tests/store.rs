//! Looking after a store: names, staleness, export and import, and repair.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use joindex::{ErrorKind, IfExists, Index, Observer, Store};

use crate::support::{Sandbox, TWO_PATH, answers, assert_mentions};

#[test]
fn a_name_is_never_a_path() {
    let sandbox = Sandbox::paper();
    for name in ["../x", "/tmp/x", "a/b", ".", "catalog.redb", "Ünï cödé"] {
        sandbox.join(TWO_PATH).build(&sandbox.store, name, IfExists::Fail).unwrap();
        assert_eq!(sandbox.store.index(name).unwrap().path().parent(), Some(sandbox.store.path()));
    }
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 3);
    for name in ["", "a\nb"] {
        assert_eq!(
            sandbox.join(TWO_PATH).build(&sandbox.store, name, IfExists::Fail).unwrap_err().kind(),
            ErrorKind::Usage
        );
    }
}

#[test]
fn an_open_index_survives_its_replacement_and_its_drop() {
    let sandbox = Sandbox::paper();
    let (first, second) = (sandbox.build("FROM R"), sandbox.build("FROM S"));
    sandbox.store.drop_index("q").unwrap();
    assert!(!first.path().exists() && !second.path().exists());
    assert_eq!((answers(&first), second.count()), ("1,2 1,5 6,2".to_owned(), 4));
}

#[test]
fn only_a_change_of_query_options_or_sources_makes_an_index_stale() {
    let sandbox = Sandbox::new();
    sandbox.write("t/1.csv", "a\n1\n");
    let rebuilds = |join: joindex::Join| {
        !join.build(&sandbox.store, "q", IfExists::ReplaceIfStale).unwrap().was_up_to_date
    };
    let join = || sandbox.join("FROM t");
    assert!(rebuilds(join()) && !rebuilds(join().threads(1)));
    sandbox.write("t/1.csv", "a\n1\n");
    assert!(!rebuilds(join()), "the same bytes, written again");
    for (file, content) in [("t/1.csv", "a\n2\n"), ("t/2.csv", "a\n3\n")] {
        sandbox.write(file, content);
        assert_eq!(sandbox.store.index("q").unwrap().info().sources_changed(), Some(true));
        assert!(rebuilds(join()) && !rebuilds(join()));
    }
    assert!(rebuilds(join().max_rows(5)) && rebuilds(sandbox.join("SELECT a FROM t")));
    assert!(rebuilds(sandbox.join("SELECT a FROM t").table("t", sandbox.path("t/2.csv"))));
    assert_eq!(answers(&sandbox.store.index("q").unwrap()), "3");
}

#[test]
fn an_index_moves_as_one_file_and_is_verified_on_the_way_in() {
    let sandbox = Sandbox::paper();
    let expected = sandbox.answers(TWO_PATH);
    sandbox.says("export q moved");
    assert_eq!(answers(&Index::open(sandbox.path("moved")).unwrap()), expected);
    sandbox.says("--store other import renamed moved");
    sandbox.run(&["--store", "other", "import", "renamed", "moved"]).failed(2, "--replace");
    fs::remove_file(sandbox.path("other/catalog.redb")).unwrap();
    sandbox.says("--store other repair");
    assert_eq!(answers(&Store::open(sandbox.path("other")).unwrap().index("renamed").unwrap()), expected);

    let mut bytes = fs::read(sandbox.path("moved")).unwrap();
    bytes[5000] ^= 1;
    sandbox.write("moved", bytes);
    sandbox.run(&["import", "q", "moved", "--replace"]).failed(4, "moved is damaged");
    sandbox.run(&["import", "r", "nothing"]).failed(2, "nothing");
    sandbox.run(&["export", "q", ".joindex/catalog.redb"]).failed(2, "the store uses");
    assert_eq!(answers(&sandbox.store.index("q").unwrap()), expected);
}

#[test]
fn files_without_a_catalog_are_damage_until_repair_and_are_never_cleaned_up() {
    for lose in [
        |path| fs::remove_file(path),
        |path| fs::write(path, ""),
        |path| fs::write(path, "not a catalog".repeat(999)),
    ] {
        let sandbox = Sandbox::paper();
        let expected = sandbox.answers(TWO_PATH);
        lose(sandbox.path(".joindex/catalog.redb")).unwrap();
        for command in [
            &["count", "q"][..],
            &["list"],
            &["verify"],
            &["drop", "q"],
            &["build", "r", "--data", ".", "FROM R"],
        ] {
            sandbox.run(command).failed(4, "catalog.redb…joindex repair");
        }
        assert_eq!(sandbox.store.repair().unwrap().indexes, ["q"]);
        assert_eq!(answers(&sandbox.store.index("q").unwrap()), expected);
    }
}

#[test]
fn repair_prefers_the_newest_file_and_sets_unreadable_ones_aside() {
    let sandbox = Sandbox::paper();
    let old = sandbox.build("FROM R");
    let (old_file, old_catalog) =
        (fs::read(old.path()).unwrap(), fs::read(sandbox.path(".joindex/catalog.redb")).unwrap());
    sandbox.build("FROM S");
    sandbox.join("FROM R").build(&sandbox.store, "later", IfExists::Fail).unwrap();
    sandbox.write(".joindex/catalog.redb", old_catalog);
    sandbox.run(&["count", "q"]).failed(4, "is missing…joindex repair");
    sandbox.run(&["count", "later"]).failed(4, "does not list…joindex repair");

    fs::write(old.path(), old_file).unwrap();
    sandbox.write(".joindex/00000099.joindex", "garbage");
    let repair = sandbox.store.repair().unwrap();
    assert_eq!(
        (repair.indexes, repair.set_aside),
        (vec!["later".to_owned(), "q".to_owned()], vec![sandbox.path(".joindex/00000099.damaged")])
    );
    assert_eq!((sandbox.says("count q").as_str(), old.path().exists()), ("4", false));
}

#[test]
fn a_build_that_is_cancelled_at_any_point_changes_nothing() {
    struct Impatient(AtomicUsize);
    impl Observer for Impatient {
        fn is_cancelled(&self) -> bool {
            self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |polls| polls.checked_sub(1)).is_err()
        }
    }
    let sandbox = Sandbox::paper();
    let join = sandbox.join(&format!("{TWO_PATH} ORDER BY x, z"));
    let attempt = |polls: usize| sandbox.try_build(&join.clone().observer(Arc::new(Impatient(polls.into()))));
    let errors: Vec<_> = (0..)
        .map(attempt)
        .map_while(Result::err)
        .inspect(|_| assert!(!sandbox.store.path().exists()))
        .collect();
    assert!(errors.len() > 5 && errors.iter().all(|error| error.kind() == ErrorKind::Cancelled));
    assert_mentions(answers(&sandbox.store.index("q").unwrap()), "1,5,3 1,5,4 1,2,5 1,5,6 6,2,5");
}

#[test]
fn a_catalog_of_a_newer_redb_is_too_new_and_is_left_alone() {
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    let path = sandbox.path(".joindex/catalog.redb");
    let mut bytes = std::fs::read(&path).unwrap();
    (bytes[64], bytes[192]) = (4, 4);
    std::fs::write(&path, &bytes).unwrap();
    assert_eq!(sandbox.store.index("q").unwrap_err().kind(), joindex::ErrorKind::TooNew);
    assert_eq!(sandbox.store.repair().unwrap_err().kind(), joindex::ErrorKind::TooNew);
    assert_eq!(std::fs::read(&path).unwrap(), bytes);
}

#[test]
fn a_build_that_is_cancelled_while_it_waits_for_the_lock_publishes_nothing() {
    /// Cancels some polls after the last stage, which only a wait gets to.
    struct Impatient(std::sync::atomic::AtomicU32);
    impl joindex::Observer for Impatient {
        fn progress(&self, _: joindex::Stage, _: u64, _: u64) {
            self.0.store(0, std::sync::atomic::Ordering::Relaxed);
        }
        fn is_cancelled(&self) -> bool {
            self.0.fetch_add(1, std::sync::atomic::Ordering::Relaxed) > 30
        }
    }
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    let held = std::fs::File::open(sandbox.path(".joindex/lock")).unwrap();
    held.lock().unwrap();
    let join = sandbox.join("FROM S").observer(std::sync::Arc::new(Impatient(0.into())));
    let error = join.build(&sandbox.store, "other", joindex::IfExists::Fail).unwrap_err();
    assert_eq!(error.kind(), joindex::ErrorKind::Cancelled);
    held.unlock().unwrap();
    assert!(sandbox.store.index("other").is_err());
}

#[test]
fn output_never_overwrites_a_store() {
    let sandbox = Sandbox::paper();
    let count = sandbox.build("FROM R").count();
    for file in [".joindex/catalog.redb", ".joindex/00000001.joindex", ".joindex/lock"] {
        sandbox.run(&["get", "q", "0", "--format", "csv", "-o", file]).failed(2, "a store uses itself");
    }
    assert_eq!(sandbox.store.index("q").unwrap().count(), count);
}

#[test]
fn a_catalog_that_another_program_has_locked_is_not_damaged() {
    let sandbox = Sandbox::paper();
    sandbox.build("FROM R");
    let other = redb::Database::open(sandbox.path(".joindex/catalog.redb")).unwrap();
    let error = sandbox.store.drop_index("q").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_mentions(error, "another program has it locked");
    assert_eq!(sandbox.store.repair().unwrap_err().kind(), ErrorKind::Io);
    drop(other);
    sandbox.store.index("q").unwrap().verify().unwrap();
}

#[test]
fn an_index_of_a_release_that_got_rows_wrong_is_stale() {
    let sandbox = Sandbox::paper();
    let sound = std::fs::read(sandbox.build("FROM R").path()).unwrap();
    let this_release = env!("CARGO_PKG_VERSION");
    for (start, is_kept) in [("0.1.", false), ("0.2.", false), ("0.3.", true)] {
        let mut file = sound.clone();
        let release = [start, &this_release[start.len()..]].concat();
        crate::support::seal::edit_manifest(&mut file, this_release.as_bytes(), release.as_bytes());
        sandbox.write("old.joindex", file);
        sandbox.store.import("q", sandbox.path("old.joindex"), IfExists::Replace).unwrap();
        let built = sandbox.join("FROM R").build(&sandbox.store, "q", IfExists::ReplaceIfStale).unwrap();
        assert_eq!(built.was_up_to_date, is_kept, "{release}");
    }
}
