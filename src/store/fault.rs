//! The steps of changing a store, named so that tests can make each one fail or crash.

use crate::base::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Reserve,
    Create,
    Write,
    Sync,
    Rename,
    SyncFolder,
    Commit,
    Remove,
    Forget,
    /// The rest are only for a live index.
    WriteTables,
    CreateLog,
    Append,
    Publish,
}

/// Called before each step.
#[cfg(not(test))]
#[inline]
pub(super) fn before(_: Step) -> Result<()> {
    Ok(())
}

#[cfg(test)]
pub(super) use injection::before;

#[cfg(test)]
mod injection {
    use std::{cell::RefCell, fs, io, path::Path};

    use super::{Result, Step};
    use crate::{
        base::error::Error,
        join::{Join, live::compact},
        live::Changes,
        store::{IfExists, Store},
    };

    type Hook = Box<dyn FnMut(Step) -> Result<()>>;

    thread_local! {
        static HOOK: RefCell<Option<Hook>> = const { RefCell::new(None) };
    }

    pub(in crate::store) fn before(step: Step) -> Result<()> {
        let Some(mut hook) = HOOK.take() else { return Ok(()) };
        let result = hook(step);
        HOOK.set(Some(hook));
        result
    }

    const STEPS: [Step; 13] = [
        Step::Reserve,
        Step::Create,
        Step::Write,
        Step::Sync,
        Step::Rename,
        Step::SyncFolder,
        Step::Commit,
        Step::Remove,
        Step::Forget,
        Step::WriteTables,
        Step::CreateLog,
        Step::Append,
        Step::Publish,
    ];

    fn table_of(rows: usize) -> tempfile::NamedTempFile {
        let table = tempfile::NamedTempFile::new().unwrap();
        fs::write(&table, (0..rows).fold("x\n".to_owned(), |text, row| format!("{text}{row}\n"))).unwrap();
        table
    }

    /// Publishes an index that has `rows` answers.
    fn build(store: &Store, name: &str, rows: usize) -> Result<()> {
        Join::new("Q(x) :- R(x)")
            .table("R", table_of(rows).path())
            .build(store, name, IfExists::Replace)
            .map(drop)
    }

    /// One of 2 answers.
    fn build_live(store: &Store, query: &str) -> Result<()> {
        Join::new(query).table("R", table_of(2).path()).live().build(store, "q", IfExists::Replace).map(drop)
    }

    fn add_a_row(store: &Store) -> Result<()> {
        store.apply("q", &Changes::new().upsert("R", table_of(1).path())).map(drop)
    }

    fn count(store: &Store) -> Option<u128> {
        let listed = store.list().unwrap().iter().any(|listing| listing.name == "q");
        listed
            .then(|| store.index("q").unwrap())
            .inspect(|index| index.verify().unwrap())
            .map(|index| index.count())
    }

    fn copy_folder(from: &Path, to: &Path) {
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }

    fn assert_next_writer_cleans_up(store: &Store) {
        let before = count(store);
        build(store, "other", 1).unwrap();
        assert_eq!(count(store), before);
        let is_live = store.index("q").is_ok_and(|index| index.is_live());
        assert_eq!(
            fs::read_dir(store.path()).unwrap().count(),
            2 + store.list().unwrap().len() + 2 * usize::from(is_live),
            "only the catalog, the lock and the indexes remain"
        );
    }

    /// At each step, a copy of the folder shows what a crash would leave, and then the step fails.
    #[test]
    fn a_crash_or_failure_at_any_step_leaves_the_old_index_or_the_new() {
        let elsewhere = tempfile::tempdir().unwrap();
        let source = Store::open(elsewhere.path().join("store")).unwrap();
        let exported = elsewhere.path().join("exported");
        build(&source, "q", 3).and_then(|()| source.export("q", &exported)).unwrap();
        type Operation<'a> = &'a dyn Fn(&Store) -> Result<()>;
        let static_of_two: Operation<'_> = &|store| build(store, "q", 2);
        // Each has what comes before it, and the count that it leaves.
        let operations: [(Operation<'_>, Operation<'_>, Option<u128>); 8] = [
            (&|_| Ok(()), &|store| build(store, "q", 3), Some(3)),
            (static_of_two, &|store| build(store, "q", 3), Some(3)),
            (static_of_two, &|store| store.import("q", &exported, IfExists::Replace).map(drop), Some(3)),
            (static_of_two, &|store| store.drop_index("q"), None),
            (&|_| Ok(()), &|store| build_live(store, "FROM R"), Some(2)),
            (&|store| build_live(store, "FROM R"), &add_a_row, Some(3)),
            (&|store| build_live(store, "FROM R LIMIT 9"), &add_a_row, Some(3)),
            (
                &|store| build_live(store, "FROM R").and_then(|()| add_a_row(store)),
                &|store| compact(&store.index("q")?, &Join::new(""), store, "q"),
                Some(3),
            ),
        ];
        let mut faults = 0;
        for ((start, operation, new), failing) in
            operations.into_iter().flat_map(|operation| STEPS.map(|step| (operation, step)))
        {
            let folder = tempfile::tempdir().unwrap();
            let crashed = tempfile::tempdir().unwrap();
            let store = Store::open(&folder).unwrap();
            start(&store).unwrap();
            let old = count(&store);
            let from = folder.path().to_owned();
            let to = crashed.path().to_owned();
            HOOK.set(Some(Box::new(move |step| {
                if step != failing {
                    return Ok(());
                }
                copy_folder(&from, &to);
                Err(Error::io("write", &from, io::ErrorKind::StorageFull.into()))
            })));
            let result = operation(&store);
            HOOK.set(None);
            if fs::read_dir(&crashed).unwrap().next().is_none() {
                continue;
            }
            faults += 1;
            let is_committed = matches!(failing, Step::Remove | Step::Forget);
            assert_eq!(result.is_ok(), is_committed, "{failing:?}");
            for store in [store, Store::open(&crashed).unwrap()] {
                assert_eq!(count(&store), if is_committed { new } else { old }, "{failing:?}");
                assert_next_writer_cleans_up(&store);
            }
        }
        assert_eq!(faults, 7 + 9 + 9 + 3 + 9 + 2 + 11 + 11);
    }

    #[test]
    fn clean_up_and_repair_spare_a_build_that_is_still_writing() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&folder).unwrap();
        let other_process = Store::open(&folder).unwrap();
        HOOK.set(Some(Box::new(move |step| match step {
            Step::Sync => build(&other_process, "other", 1).and_then(|()| other_process.repair()).map(drop),
            _ => Ok(()),
        })));
        build(&store, "q", 3).unwrap();
        HOOK.set(None);
        assert_eq!((count(&store), store.list().unwrap().len()), (Some(3), 2));
    }
}
