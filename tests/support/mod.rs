//! What the tests share.

pub mod featured;
pub mod model;
pub mod reading;
pub mod seal;
pub mod sharded;
pub mod sql_model;

use std::{
    fs,
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
    sync::{Arc, Mutex},
};

use joindex::{Answers, IfExists, Index, Join, Observer, Result, Sample, Store, Value};
use tempfile::TempDir;

pub const TWO_PATH: &str = "Q(x, y, z) :- R(x, y), S(y, z)";

/// A folder of tables, with a store in it.
pub struct Sandbox {
    folder: TempDir,
    pub store: Store,
    warnings: Arc<Warnings>,
}

#[derive(Default)]
struct Warnings(Mutex<Vec<String>>);

impl Observer for Warnings {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap().push(message.to_owned());
    }
}

pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// Rayon's global pool hangs after a fork and ignores `--threads`. From now on, any use of it panics.
fn forbid_the_global_pool() {
    let refuse = |_| Err(std::io::Error::other("the global pool is forbidden"));
    assert!(rayon::ThreadPoolBuilder::new().spawn_handler(refuse).build_global().is_err());
}

impl Sandbox {
    pub fn new() -> Self {
        forbid_the_global_pool();
        let folder = tempfile::tempdir().unwrap();
        Self { store: Store::open(folder.path().join(".joindex")).unwrap(), folder, warnings: Arc::default() }
    }

    /// Each table is its name and its CSV lines, separated by spaces.
    pub fn with(tables: &[(&str, &str)]) -> Self {
        let sandbox = Self::new();
        tables
            .iter()
            .for_each(|(name, lines)| sandbox.write(&format!("{name}.csv"), lines.replace(' ', "\n")));
        sandbox
    }

    /// The database of the paper's first example.
    pub fn paper() -> Self {
        Self::with(&[("R", "x,y 1,5 1,2 6,2"), ("S", "y,z 5,3 5,4 5,6 2,5")])
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn write_table(&self, name: &str, header: &str, rows: impl IntoIterator<Item = String>) {
        self.write(
            &format!("{name}.csv"),
            [header.to_owned()].into_iter().chain(rows).collect::<Vec<_>>().join("\n"),
        );
    }

    pub fn join(&self, query: &str) -> Join {
        Join::new(query).data(self.folder.path()).observer(self.warnings.clone())
    }

    /// Builds the index `q`, replacing any other.
    pub fn try_build(&self, join: &Join) -> Result<Index> {
        let index = join.build(&self.store, "q", IfExists::Replace)?.index;
        index.verify().map(|()| index)
    }

    pub fn build(&self, query: &str) -> Index {
        self.try_build(&self.join(query)).unwrap_or_else(|error| panic!("{query}: {error}"))
    }

    /// The answers, separated by spaces.
    pub fn answers(&self, query: &str) -> String {
        answers(&self.build(query))
    }

    /// The warnings since the last call.
    pub fn warnings(&self) -> String {
        std::mem::take(&mut *self.warnings.0.lock().unwrap()).join("\n")
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_joindex"));
        command.args(arguments).current_dir(&self.folder).env_remove("JOINDEX_STORE");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run_with_input(&self, arguments: &[&str], input: &[u8]) -> Output {
        let mut child = self.command(arguments).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap().into()
        })
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        self.run_with_input(arguments, b"")
    }

    /// A limit on the size of files, in the shell's blocks, stands in for a full disk.
    #[cfg(unix)]
    pub fn run_on_a_small_disk(&self, blocks: usize, arguments: &[&str]) -> Output {
        let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" --store .joindex \"$@\"");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_joindex")]).args(arguments).current_dir(&self.folder);
        shell.output().unwrap().into()
    }

    /// The output of a command that must succeed, with spaces for line breaks. Its words are split at spaces.
    #[track_caller]
    pub fn says(&self, words: &str) -> String {
        self.run(&words.split(' ').collect::<Vec<_>>()).succeeded().trim_end().replace('\n', " ")
    }
}

impl From<std::process::Output> for Output {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

impl Output {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.status, 0, "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn failed(self, status: i32, message: &str) {
        assert_eq!(self.status, status, "{}", self.stderr);
        assert_mentions(&self.stderr, message);
    }
}

/// `parts` are separated by `…`, and must all be there.
#[track_caller]
pub fn assert_mentions(text: impl ToString, parts: &str) {
    let text = text.to_string();
    for part in parts.split('…') {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

pub fn line(row: &[Value<'_>]) -> String {
    row.iter().map(Value::to_string).collect::<Vec<_>>().join(",")
}

pub fn lines(index: &Index) -> Vec<String> {
    index.iter(..).map(|row| line(&row.unwrap())).collect()
}

/// They must be the same one by one as in batches.
pub fn lines_of(answers: &Answers) -> Result<Vec<String>> {
    let mut own = Vec::new();
    answers.for_each(.., |row| {
        own.push(line(row));
        Ok::<_, joindex::Error>(())
    })?;
    let batches: Vec<_> = answers.batches(..).collect::<Result<_>>()?;
    let table = Join::new("FROM t LIMIT 999999999").arrow_table("t", answers.schema(), batches);
    assert_eq!(lines(&table.query()?), own);
    assert!(answers.count().is_none_or(|count| count == own.len() as u128));
    Ok(own)
}

pub fn answers(index: &Index) -> String {
    lines(index).join(" ")
}

pub fn types(index: &Index) -> String {
    index.columns().iter().map(|column| column.value_type.to_string()).collect::<Vec<_>>().join(" ")
}

/// Seeded random numbers.
pub struct Dice(Sample);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Sample::new(0..u64::MAX.into(), seed))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.next().unwrap() as usize % bound
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}
