//! The stores that releases wrote. If this fails, mend the code: the files are never regenerated.

use std::{
    collections::{BTreeSet, HashMap},
    fs,
    path::PathBuf,
};

use joindex::{Changes, IfExists, Index, Value};

use crate::support::{Sandbox, answers, line};

/// A folder of `format/`, with a store and the answers of its indexes.
pub struct Frozen {
    folder: &'static str,
    pub names: &'static [&'static str],
}

pub const PLAIN: Frozen = Frozen {
    folder: "v1",
    names: &[
        "branches",
        "cyclic",
        "derived",
        "duplicates",
        "empty",
        "huge",
        "nested",
        "sums",
        "true",
        "types",
    ],
};

pub const FEATURED: Frozen = Frozen {
    folder: "v1-features",
    names: &[
        "band",
        "cut",
        "derived",
        "expressions",
        "halved",
        "key_codes",
        "key_position",
        "key_shards",
        "lists",
        "page",
        "parts",
        "sharded",
        "types",
        "union",
    ],
};

const RIDERS: Frozen = Frozen { folder: "v1-riders", names: &["key_riders", "riders"] };

const RANKS: Frozen =
    Frozen { folder: "v1-ranks", names: &["functions", "key_ranks", "ranks", "ranks_in_shards"] };

const LIVE: Frozen = Frozen { folder: "v1-live", names: &["key_live"] };

const WEIGHTS: Frozen = Frozen { folder: "v1-weights", names: &["cut", "parts", "shards", "tail", "wide"] };

const CODECS: Frozen = Frozen { folder: "v1-codecs", names: &["bytes", "floats", "integers", "text"] };

const TEXTS: Frozen = Frozen { folder: "v1-texts", names: &["texts"] };

/// Its two indexes have all features of that release together. The live one has three commits in its log.
const RELEASE_0_3: Frozen = Frozen { folder: "v1-0.3", names: &["key_board", "pairs"] };

const ALL: [Frozen; 9] = [PLAIN, FEATURED, RIDERS, RANKS, LIVE, WEIGHTS, CODECS, TEXTS, RELEASE_0_3];

impl Frozen {
    pub fn path(&self, name: &str) -> PathBuf {
        [env!("CARGO_MANIFEST_DIR"), "format", self.folder, name].iter().collect()
    }

    pub fn index_files(&self) -> impl Iterator<Item = Vec<u8>> {
        let paths = fs::read_dir(self.path("store")).unwrap().map(|entry| entry.unwrap().path());
        paths
            .filter(|path| path.extension().is_some_and(|extension| extension == "joindex"))
            .map(|path| fs::read(path).unwrap())
    }

    /// The count, and answers by position, hidden columns included.
    pub fn expected_lines(&self, name: &str) -> (u128, Vec<(u128, String)>) {
        let text = fs::read_to_string(self.path(&format!("answers/{name}.txt"))).unwrap();
        let mut lines = text
            .lines()
            .map(|line| line.split_once('\t').unwrap_or((line, "")))
            .map(|(number, rest)| (number.parse().unwrap(), rest.to_owned()));
        (lines.next().unwrap().0, lines.collect())
    }

    fn copy_of_the_store(&self) -> Sandbox {
        let sandbox = Sandbox::paper();
        for entry in fs::read_dir(self.path("store")).unwrap().map(Result::unwrap) {
            sandbox
                .write(&format!(".joindex/{}", entry.file_name().display()), fs::read(entry.path()).unwrap());
        }
        sandbox
    }

    fn assert_whole(&self, sandbox: &Sandbox) {
        self.names.iter().for_each(|name| self.assert_answers(name, &sandbox.store.index(name).unwrap()));
    }

    fn assert_answers(&self, name: &str, index: &Index) {
        let index = index.with_hidden_columns();
        let (count, expected) = self.expected_lines(name);
        index.verify().unwrap();
        assert_eq!(
            (index.count(), expected.len() as u128),
            (count, if name == "huge" { 200 } else { count }),
            "{name}"
        );
        assert_eq!(index.key_columns().is_empty(), !name.starts_with("key_"), "{name}");
        let mut firsts = HashMap::new();
        for (position, expected) in expected {
            let row = index.get(position).unwrap().unwrap();
            assert_eq!(line(&row), expected, "{name} at {position}");
            assert_eq!(
                line(&index.iter(position..).next().unwrap().unwrap()),
                expected,
                "{name} from {position}"
            );
            let values_of = |columns: &[joindex::Column]| -> Vec<Value<'_>> {
                let place = |column| index.columns().iter().position(|own| own == column).unwrap();
                columns.iter().map(|column| row[place(column)]).collect()
            };
            assert_eq!(
                index.rank(&values_of(index.rank_columns())).unwrap(),
                Some(*firsts.entry(expected).or_insert(position)),
                "{name} at {position}"
            );
            if !index.key_columns().is_empty() {
                assert_eq!(index.find(&values_of(index.key_columns())).unwrap(), Some(position), "{name}");
            }
        }
    }
}

#[test]
fn every_index_reads_ranks_and_verifies() {
    for frozen in ALL {
        let sandbox = frozen.copy_of_the_store();
        assert_eq!(
            sandbox.store.list().unwrap().into_iter().map(|listing| listing.name).collect::<Vec<_>>(),
            frozen.names
        );
        frozen.assert_whole(&sandbox);
    }
}

#[test]
fn it_can_be_written_to_and_repaired() {
    for frozen in ALL {
        let sandbox = frozen.copy_of_the_store();
        sandbox.join("FROM R").build(&sandbox.store, "new", IfExists::Fail).unwrap();
        frozen.assert_whole(&sandbox);
        fs::remove_file(sandbox.path(".joindex/catalog.redb")).unwrap();
        assert_eq!(sandbox.store.repair().unwrap().indexes.len(), frozen.names.len() + 1);
        frozen.assert_whole(&sandbox);
    }
}

#[test]
fn a_live_index_still_takes_changes() {
    let sandbox = LIVE.copy_of_the_store();
    sandbox.write("new.csv", "id,boss,name,score\n1,1,Amy,9.5");
    let applied =
        sandbox.store.apply("key_live", &Changes::new().upsert("t", sandbox.path("new.csv"))).unwrap();
    assert_eq!(answers(&applied.index), "1,Amy,9.5,1 5,Amy,9.5,1 2,Amy,7.0,2 4,Bo,\\N,3");
    sandbox.says("export key_live copy");
    assert_eq!(answers(&Index::open(sandbox.path("copy")).unwrap()), answers(&applied.index));
}

#[test]
fn a_seed_draws_the_positions_that_it_drew() {
    let sandbox = WEIGHTS.copy_of_the_store();
    for line in fs::read_to_string(WEIGHTS.path("samples.txt")).unwrap().lines() {
        let (arguments, expected) = line.split_once('\t').unwrap();
        let rows = sandbox.says(&format!("sample {arguments} --positions"));
        let positions = Vec::from_iter(rows.split(' ').skip(1).filter_map(|row| row.split(',').next()));
        assert_eq!(positions.join(" "), expected, "{arguments}");
    }
}

#[test]
fn a_build_on_spark_opens_and_imports() {
    FEATURED.assert_answers("spark", &Index::open(FEATURED.path("spark")).unwrap());
    let sandbox = Sandbox::new();
    FEATURED.assert_answers(
        "spark",
        &sandbox.store.import("spark", FEATURED.path("spark"), IfExists::Fail).unwrap(),
    );
}

#[test]
fn every_feature_of_the_specification_is_frozen_with_a_release() {
    let specification = include_str!("../format/README.md");
    let specified = specification.lines().filter_map(|line| line.strip_prefix("### `")?.strip_suffix('`'));
    let files = [FEATURED, RELEASE_0_3].iter().flat_map(Frozen::index_files);
    let headers: Vec<String> = files.map(|file| String::from_utf8(file[40..248].to_vec()).unwrap()).collect();
    let frozen = headers.iter().flat_map(|header| header.trim_end_matches('\0').split_terminator(','));
    assert_eq!(BTreeSet::from_iter(frozen), BTreeSet::from_iter(specified));
}
