//! An index that is read by byte ranges fetches what it needs, and never mixes two files or takes a failure for damage.

use std::{
    fs,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use joindex::{Error, ErrorKind, Index, Join, Remote, Result, Storage};

use crate::support::{Sandbox, assert_mentions, lines};

/// Local files, with a count of the bytes that are read.
#[derive(Clone, Default)]
struct Files(Arc<(AtomicUsize, AtomicBool)>);

impl Files {
    fn bytes_read(&self) -> usize {
        self.0.0.swap(0, Relaxed)
    }

    fn fail(&self, fails: bool) {
        self.0.1.store(fails, Relaxed);
    }

    fn open(&self, sandbox: &Sandbox, name: &str, limit: u64) -> Index {
        fs::create_dir_all(sandbox.path("cache")).unwrap();
        let remote = Remote::new(self.clone(), sandbox.path("cache"), limit);
        remote.open(sandbox.path(name).to_str().unwrap(), None).unwrap().unwrap()
    }
}

impl Storage for Files {
    fn size(&self, path: &str) -> Result<Option<u64>> {
        Ok(fs::metadata(path).ok().map(|own| own.len()))
    }

    fn read(&self, path: &str, bytes: Range<u64>) -> Result<Vec<u8>> {
        if self.0.1.load(Relaxed) {
            return Err(Error::new(ErrorKind::Io, "the line is down"));
        }
        self.0.0.fetch_add((bytes.end - bytes.start) as usize, Relaxed);
        let all = fs::read(path).unwrap();
        Ok(all[all.len().min(bytes.start as usize)..all.len().min(bytes.end as usize)].to_vec())
    }
}

/// Any two salts give files of one layout.
fn exported(sandbox: &Sandbox, name: &str, salt: char, options: impl Fn(Join) -> Join) -> Index {
    let query = format!(
        "SELECT i // 9 AS n, md5('{salt}' || i) AS x, dense_rank() OVER (ORDER BY i // 9) FROM range(20000) t(i) ORDER BY n, x"
    );
    let index = sandbox.try_build(&options(sandbox.join(&query))).unwrap();
    sandbox.store.export("q", sandbox.path(name)).unwrap();
    index
}

#[test]
fn a_row_takes_a_few_blocks_once_for_all_processes_and_a_scan_takes_the_rest() {
    for limit in [1 << 30, 3_000_000] {
        let (sandbox, files) = (Sandbox::new(), Files::default());
        let local = exported(&sandbox, "file", 'a', |join| join.memory_limit(limit));
        assert_eq!(local.info().shards() > 1, limit < 1 << 30);
        for most_bytes in [local.info().bytes() as usize / 3, 256] {
            assert_eq!(
                files.open(&sandbox, "file", u64::MAX).get(12_345).unwrap(),
                local.get(12_345).unwrap()
            );
            assert!(files.bytes_read() <= most_bytes);
        }
        let index = files.open(&sandbox, "file", u64::MAX);
        assert_eq!(lines(&index), lines(&local));
        index.verify().unwrap();
    }
}

#[test]
fn a_failed_fetch_is_no_damage_and_another_file_gives_no_row() {
    let (sandbox, files) = (Sandbox::new(), Files::default());
    let local = exported(&sandbox, "file", 'a', |join| join);
    let index = files.open(&sandbox, "file", u64::MAX);
    files.fail(true);
    let error = index.get(0).unwrap_err();
    assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::Io, "the line is down"));
    files.fail(false);

    let sound = fs::read(sandbox.path("file")).unwrap();
    exported(&sandbox, "file", 'b', |join| join);
    assert_mentions(index.get(0).unwrap_err(), "was replaced");
    let mut damaged = sound.clone();
    damaged[sound.len() / 2] ^= 1;
    sandbox.write("file", damaged);
    assert_eq!(index.get(0).unwrap(), local.get(0).unwrap());
    assert_mentions(index.verify().unwrap_err(), "file is damaged…fails its checksum");
    sandbox.write("file", sound);
    index.verify().unwrap();
}

#[test]
fn the_oldest_copies_make_room_and_stay_readable() {
    let (sandbox, files) = (Sandbox::new(), Files::default());
    sandbox.write("cache/notes.joindex", "mine");
    let locals = ['a', 'b', 'c'].map(|salt| exported(&sandbox, &salt.to_string(), salt, |join| join));
    let limit = 2 * locals[0].info().bytes();
    let indexes = ["a", "b", "c"].map(|name| {
        let index = files.open(&sandbox, name, limit);
        index.verify_checksums().unwrap();
        index
    });
    assert_eq!([&indexes[0], &indexes[2]].map(|own| own.path().exists()), [false, true]);
    assert!(sandbox.path("cache/notes.joindex").exists());
    assert_eq!(lines(&indexes[0]), lines(&locals[0]));
}

#[test]
fn what_is_built_from_one_is_never_refreshed_from_its_copy() {
    let sandbox = Sandbox::new();
    exported(&sandbox, "file", 'a', |join| join);
    let remote = Files::default().open(&sandbox, "file", u64::MAX);
    assert_eq!(
        lines(&sandbox.try_build(&Join::new("SELECT max(n) FROM t").index("t", &remote)).unwrap()),
        ["2222"]
    );
    assert_eq!(sandbox.store.refresh("q").unwrap_err().kind(), ErrorKind::Usage);
}
