//! The body of a large index goes to its file while it is packed.

use std::{fs, path::PathBuf, sync::Arc};

use joindex::{ErrorKind, Observer, Value};

use crate::support::{Dice, Sandbox, answers, assert_mentions, lines};

/// The texts are enough to be written while the notes are packed. They are noise, which does not compress.
fn with_long_texts() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::paper(), Dice::new(1));
    let mut noise = |len: usize| String::from_iter((0..len).map(|_| char::from(b'0' + dice.below(75) as u8)));
    let row = |id: usize| format!("{id},{},{id}{},n{id:0999}", id % 7, noise(10_000 + id));
    sandbox.write_table("texts", "id,kind,text,note", (0..500).map(row));
    sandbox.write_table("kinds", "kind,x", (0..7).map(|kind| format!("{kind},{}", kind + 2)));
    sandbox
}

fn files_in_store(sandbox: &Sandbox) -> usize {
    fs::read_dir(sandbox.store.path()).unwrap().count()
}

#[test]
fn it_reads_as_the_same_index_in_memory_does() {
    let sandbox = with_long_texts();
    for query in [
        "FROM texts ORDER BY kind, id",
        "FROM texts ORDER BY text DESC",
        "SELECT a.id, a.id * x AS product, text, note FROM texts a JOIN kinds USING (kind) ORDER BY a.id",
    ] {
        let (stored, in_memory) = (sandbox.build(query), sandbox.join(query).query().unwrap());
        assert!(stored.info().bytes() > 5_000_000 && lines(&stored) == lines(&in_memory), "{query}");
    }
}

#[test]
fn a_key_follows_what_was_written() {
    let sandbox = with_long_texts();
    let index = sandbox.try_build(&sandbox.join("FROM texts ORDER BY kind, id").key(["id"])).unwrap();
    assert_eq!(index.find(&[Value::Integer(8)]).unwrap(), Some(73));
}

#[test]
fn a_failure_after_writing_leaves_the_old_index_and_no_file() {
    let sandbox = with_long_texts();
    let old = sandbox.answers("FROM R");
    let error = sandbox.try_build(&sandbox.join("FROM texts ORDER BY id").key(["kind"])).unwrap_err();
    assert_mentions(error, "does not identify an answer");
    assert_eq!((answers(&sandbox.store.index("q").unwrap()), files_in_store(&sandbox)), (old, 3));
}

#[test]
fn so_does_a_cancel() {
    struct UntilItExists(PathBuf);
    impl Observer for UntilItExists {
        fn is_cancelled(&self) -> bool {
            self.0.exists()
        }
    }
    let sandbox = with_long_texts();
    let old = sandbox.answers("FROM R");
    let observer = Arc::new(UntilItExists(sandbox.path(".joindex/00000002.pending")));
    let error = sandbox.try_build(&sandbox.join("FROM texts ORDER BY id").observer(observer)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
    assert_eq!((answers(&sandbox.store.index("q").unwrap()), files_in_store(&sandbox)), (old, 3));
}
