//! Damaged files give an error that names the file and the remedy, or the right answers.

use std::{fs, path::Path};

use joindex::{ErrorKind, Index, Result, Sampling, Store};

use crate::support::{Dice, Sandbox, assert_mentions, featured, line, seal};

/// Several blocks, with text, sparse numbers, duplicates, a found FD and a computed sum.
fn varied(sandbox: &Sandbox, rows: usize) -> Index {
    let mut dice = Dice::new(1);
    sandbox.write_table(
        "A",
        "id,k,word",
        (0..rows).map(|id| format!("{},{},w{}", id * 1_000_003, dice.below(9), dice.below(rows))),
    );
    sandbox.write_table("B", "k,n", (0..rows).map(|_| format!("{},{}", dice.below(9), dice.below(40))));
    sandbox.build("SELECT id, word, n, id + n FROM A JOIN B USING (k) ORDER BY id DESC, n")
}

/// Some rows from all over the index, with their ranks.
fn probe(store: &Store) -> Vec<Result<String>> {
    let index = match store.index("q") {
        Ok(index) => index.with_hidden_columns(),
        Err(error) => return vec![Err(error)],
    };
    let row_and_rank = |position: u128| {
        let row = index.get(position)?.unwrap();
        let by_weight = Sampling::of(3, 1).weighted();
        let draws =
            index.weight().map(|_| index.sample_of(&by_weight, position..index.count())).transpose()?;
        Ok(format!(
            "{:?} {} {:?} {:?}",
            draws.into_iter().flatten().collect::<Result<Vec<_>>>()?,
            line(&row),
            index.rank(&row)?,
            index.batches(position..position + 3).next().unwrap()?.column(1)
        ))
    };
    (0..8).map(|eighth| row_and_rank(index.count() * eighth / 8)).collect()
}

/// `favoured` is where to aim, for a file that is mostly unused space.
fn corrupt(sound: &[u8], favoured: &[usize], dice: &mut Dice) -> Vec<u8> {
    let (mut bytes, at) = (sound.to_vec(), favoured[dice.below(favoured.len())]);
    let end = bytes.len().min(at + 1 + dice.below(5000));
    match dice.below(8) {
        0 => bytes.truncate(at),
        1 => bytes[at..end].fill(0),
        2 => bytes[at..end].fill_with(|| dice.below(256) as u8),
        3 => bytes.copy_within(at..end, dice.below(sound.len() - (end - at) + 1)),
        _ => bytes[at] ^= 1 << dice.below(8),
    }
    bytes
}

fn assert_corruptions_are_noticed(
    sandbox: &Sandbox,
    path: &Path,
    rounds: usize,
    remedy: &str,
    expected: &[String],
    dice: &mut Dice,
) {
    let sound = fs::read(path).unwrap();
    let (used, mut errors): (Vec<usize>, _) = ((0..sound.len()).filter(|&at| sound[at] != 0).collect(), 0);
    for _ in 0..rounds {
        let bytes = corrupt(&sound, &used, dice);
        fs::write(path, &bytes).unwrap();
        for (found, expected) in probe(&sandbox.store).into_iter().zip(expected) {
            match found {
                Ok(found) => assert_eq!(&found, expected),
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Damaged, "{error}");
                    assert_mentions(error, &format!("{}…{remedy}", path.display()));
                    errors += 1;
                }
            }
        }
        if path.extension().unwrap() == "joindex" {
            assert_eq!(Index::open(path).and_then(|index| index.verify()).is_ok(), bytes == sound);
        }
    }
    assert!(errors > rounds / 10, "only {errors} errors for {}", path.display());
    fs::write(path, sound).unwrap();
}

#[test]
fn two_thousand_corruptions_never_give_a_wrong_row() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(2));
    let index_file = varied(&sandbox, 1500).path().to_owned();
    let expected: Vec<String> = probe(&sandbox.store).into_iter().map(Result::unwrap).collect();
    for (path, rounds, remedy) in [
        (index_file, 1400, "build --replace"),
        (sandbox.path(".joindex/catalog.redb"), 600, "joindex repair"),
    ] {
        assert_corruptions_are_noticed(&sandbox, &path, rounds, remedy, &expected, &mut dice);
    }
}

/// The inverse of [`seal::seal`].
fn unseal(file: &[u8]) -> Vec<u8> {
    let blocks = u64::from_le_bytes(file[16..24].try_into().unwrap()) as usize;
    let (body, manifest) =
        (&file[seal::BLOCK..][..blocks * seal::BLOCK], &file[seal::BLOCK + blocks * (seal::BLOCK + 8)..]);
    let used = body.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    [&u16::try_from(manifest.len()).unwrap().to_le_bytes(), manifest, &body[..used]].concat()
}

/// How many of these open once they are sealed, and how many of them verify.
fn accepted(sandbox: &Sandbox, mutants: impl Iterator<Item = Vec<u8>>) -> (usize, usize) {
    let (mut opened, mut verified) = (0, 0);
    for parts in mutants {
        sandbox.write("mutant", seal::seal(&parts));
        if let Ok(index) = Index::open(sandbox.path("mutant")) {
            opened += 1;
            verified += usize::from(seal::exercise(&index));
        }
    }
    (opened, verified)
}

/// [`accepted`], of files with one bit flipped.
fn mutants_accepted(sandbox: &Sandbox, index: &Index, rounds: usize) -> (usize, usize) {
    let (sound, mut dice) = (unseal(&fs::read(index.path()).unwrap()), Dice::new(3));
    let flipped = |_| {
        let mut parts = sound.clone();
        parts[dice.below(sound.len())] ^= 1 << dice.below(8);
        parts
    };
    accepted(sandbox, (0..rounds).map(flipped))
}

#[test]
fn nonsense_under_valid_checksums_never_panics() {
    let sandbox = Sandbox::new();
    let (opened, verified) = mutants_accepted(&sandbox, &varied(&sandbox, 100), 1500);
    assert!(verified > 0 && opened > verified + 300, "{opened} opened and {verified} verified");
}

#[test]
fn nonsense_in_the_features_never_panics() {
    let sandbox = Sandbox::new();
    featured::write_tables(&sandbox, 30);
    for (_, query) in featured::queries() {
        let (opened, verified) = mutants_accepted(&sandbox, &featured::build(&sandbox, query), 400);
        assert!(verified > 0 && opened > verified, "{opened} opened and {verified} verified of {query}");
    }
}

/// Zeros can leave a bucket with no rows, or a view with no runs.
#[test]
fn zeros_anywhere_never_panic() {
    let sandbox = Sandbox::new();
    featured::write_tables(&sandbox, 30);
    for (_, query) in featured::queries() {
        let sound = unseal(&fs::read(featured::build(&sandbox, query).path()).unwrap());
        let zeroed = |start: usize| {
            let mut parts = sound.clone();
            parts[start..sound.len().min(start + 8)].fill(0);
            parts
        };
        let (opened, verified) = accepted(&sandbox, (0..sound.len()).step_by(8).map(zeroed));
        assert!(opened > verified, "no file opened and then failed to verify, of {query}");
    }
}

#[test]
fn nonsense_in_a_key_never_panics() {
    let sandbox = Sandbox::new();
    featured::write_tables(&sandbox, 30);
    for (query, key) in [
        ("SELECT x FROM P ORDER BY y", "id"),
        ("SELECT a.x, b.x FROM P a JOIN P b USING (k) ORDER BY k, a.x, b.x", "a.id,b.id"),
    ] {
        let index = sandbox.try_build(&sandbox.join(query).key(key.split(','))).unwrap();
        let (opened, verified) = mutants_accepted(&sandbox, &index, 400);
        assert!(verified > 0 && opened > verified, "{opened} opened and {verified} verified of {query}");
    }
}

#[test]
fn nonsense_in_coded_entries_never_panics() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(5));
    for column in [
        "rpad('', 30000 + i, 'long ')",
        "(rpad('[', 24001, i || ',') || '1]')::BIGINT[]",
        "rpad('', 30000 + i, 'b')::BLOB",
    ] {
        let index =
            sandbox.build(&format!("FROM (SELECT i, {column} FROM range(9) t(i) LIMIT 9) ORDER BY i"));
        let file = fs::read(index.path()).unwrap();
        assert!(String::from_utf8_lossy(&file[40..248]).contains("codecs"), "{column}");
        // The last fields of the manifest say how they are coded, and the body starts with their offsets and symbols.
        let (sound, body) =
            (unseal(&file), 2 + u64::from_le_bytes(file[24..32].try_into().unwrap()) as usize);
        let flipped = |at: usize| {
            let mut parts = sound.clone();
            parts[at] ^= 1 << dice.below(8);
            parts
        };
        let (opened, _) = accepted(
            &sandbox,
            (body - 36..body + 250).step_by(if column.contains('[') { 40 } else { 9 }).map(flipped),
        );
        assert!(opened > 0, "{column}");
    }
}

/// The fuzzer made it. Its NULLs seem to be groups of one answer each, among a vast number.
#[test]
fn a_histogram_of_scattered_nulls_ends_with_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("mutant", seal::seal(include_bytes!("support/scattered_nulls.bin")));
    let index = Index::open(sandbox.path("mutant")).unwrap();
    assert_eq!(index.histogram(&Default::default(), 5).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn corrupted_features_never_give_a_wrong_row() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(4));
    featured::write_tables(&sandbox, 600);
    for (_, query) in featured::queries() {
        let path = featured::build(&sandbox, query).path().to_owned();
        let expected: Vec<String> = probe(&sandbox.store).into_iter().map(Result::unwrap).collect();
        assert_corruptions_are_noticed(&sandbox, &path, 60, "build --replace", &expected, &mut dice);
    }
}

#[test]
fn empty_foreign_and_swapped_files_exit_4() {
    let sandbox = Sandbox::paper();
    let other = fs::read(sandbox.build("FROM R").path()).unwrap();
    let path = sandbox.build("FROM S").path().to_owned();
    for (content, message) in [
        (&b""[..], "is empty"),
        (b"x,y\n1,2\n", "not an index file"),
        (&other[..300], "bytes instead of"),
        (&other, "holds another index"),
    ] {
        fs::write(&path, content).unwrap();
        sandbox.run(&["get", "q", "0"]).failed(4, &format!("00000002.joindex…{message}…build --replace"));
        sandbox.run(&["verify"]).failed(4, message);
    }
    assert_eq!(sandbox.build("FROM S").count(), 4);
}

#[test]
fn what_a_later_release_wrote_is_refused_by_name_and_left_alone() {
    let sandbox = Sandbox::paper();
    let path = sandbox.build("FROM R").path().to_owned();
    let sound = fs::read(&path).unwrap();
    for (at, bytes, message) in [(8, &[2][..], "format version 2"), (40, b"shards", "the feature \"shards\"")]
    {
        let mut file = sound.clone();
        file[at..][..bytes.len()].copy_from_slice(bytes);
        seal::seal_header(&mut file);
        fs::write(&path, &file).unwrap();
        sandbox.run(&["count", "q"]).failed(4, &format!("{message}…upgrade"));
        assert_eq!(
            (sandbox.store.repair().unwrap_err().kind(), fs::read(&path).unwrap()),
            (ErrorKind::TooNew, file)
        );
    }

    let catalog = redb::Database::open(sandbox.path(".joindex/catalog.redb")).unwrap();
    let transaction = catalog.begin_write().unwrap();
    transaction
        .open_table(redb::TableDefinition::<&str, u64>::new("meta"))
        .unwrap()
        .insert("version", 3)
        .unwrap();
    transaction.commit().unwrap();
    drop(catalog);
    ["list", "repair"].into_iter().for_each(|command| sandbox.run(&[command]).failed(4, "catalog version 3"));
}

#[test]
fn a_function_of_a_later_release_is_no_damage() {
    let sandbox = Sandbox::paper();
    let path = sandbox.build("SELECT pow(x, z) FROM R JOIN S USING (y)").path().to_owned();
    let mut file = fs::read(&path).unwrap();
    seal::edit_manifest(&mut file, b"\x03\0\0\0\0\0\0\0pow", b"\x03\0\0\0\0\0\0\0new");
    fs::write(&path, &file).unwrap();
    assert_mentions(Index::open(&path).unwrap_err(), "the function \"new\"…upgrade");
    assert_eq!(
        (sandbox.store.repair().unwrap_err().kind(), fs::read(&path).unwrap()),
        (ErrorKind::TooNew, file)
    );
}
