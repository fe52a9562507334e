//! SQLite in a process of its own.
//!
//! Locks on a file belong to a process, and closing any descriptor of the file drops them all. One copy of SQLite works around that,
//! but two in one process, as ours and Python's would be, can corrupt a database.

use std::{
    ffi::OsString,
    io::{self, BufReader, Read, Write},
    path::Path,
    process::{self, ChildStdin, ChildStdout, Command, Stdio},
    sync::{Arc, Mutex, OnceLock, PoisonError},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::engine::{Engine, Local, Piece, Query};
use crate::{
    base::error::Result,
    database::driver::{Failure, Outcome},
    format::codec,
};

static COMMAND: OnceLock<Vec<OsString>> = OnceLock::new();

/// Makes this process read every SQLite file through a child. That is needed if it has another copy of SQLite that may have the file open.
///
/// `command` is a program and its first arguments, such as `["joindex", "serve-sqlite"]`. Given a path as one more, it must call
/// [`serve_sqlite`]. Only the first call counts.
pub fn read_sqlite_through(command: impl IntoIterator<Item = impl Into<OsString>>) {
    COMMAND.get_or_init(|| command.into_iter().map(Into::into).collect());
}

/// Is the child of [`read_sqlite_through`], on standard input and output, until the parent hangs up.
pub fn serve_sqlite(path: &Path) -> Result<()> {
    let (mut engine, mut requests, mut replies) =
        (Local::open(path), io::stdin().lock(), io::stdout().lock());
    while let Ok(query) = receive::<Query>(&mut requests) {
        let mut pass_on = |count, pieces| Ok(send(&Reply::Rows(count, pieces), &mut replies)?);
        let outcome = match &mut engine {
            Ok(engine) => engine.run(&query, &mut pass_on),
            Err(cause) => Err(cause.clone().into()),
        };
        match outcome {
            Ok(()) => send(&Reply::End, &mut replies)?,
            Err(Failure::InWords(cause)) => send(&Reply::Failure(cause), &mut replies)?,
            Err(Failure::Whole(error)) => return Err(error),
        }
    }
    Ok(())
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Rows(usize, Vec<Piece>),
    End,
    Failure(String),
}

fn send(message: &impl Serialize, pipe: &mut impl Write) -> Result<()> {
    let bytes = codec::encode_any_size(message)?;
    pipe.write_all(&(bytes.len() as u64).to_le_bytes())?;
    Ok(pipe.write_all(&bytes).and_then(|()| pipe.flush())?)
}

fn receive<T: DeserializeOwned>(pipe: &mut impl Read) -> io::Result<T> {
    let (mut len, mut bytes) = ([0; 8], Vec::new());
    pipe.read_exact(&mut len)?;
    pipe.take(u64::from_le_bytes(len)).read_to_end(&mut bytes)?;
    codec::decode_any_size(&bytes).ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
}

pub(super) struct Child {
    process: Arc<Mutex<process::Child>>,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
}

impl Child {
    /// `None` if this process reads for itself.
    pub(super) fn start(path: &Path) -> Option<Result<Self, String>> {
        let (program, arguments) = COMMAND.get()?.split_first()?;
        let mut process = match Command::new(program)
            .args(arguments)
            .arg(path)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
        {
            Ok(process) => process,
            Err(cause) => {
                return Some(Err(format!("cannot start {} to read it: {cause}", program.display())));
            }
        };
        let (requests, replies) = (process.stdin.take()?, BufReader::new(process.stdout.take()?));
        Some(Ok(Self { process: Arc::new(Mutex::new(process)), requests, replies }))
    }
}

impl Engine for Child {
    fn run(&mut self, query: &Query, take: &mut dyn FnMut(usize, Vec<Piece>) -> Outcome<()>) -> Outcome<()> {
        const GONE: &str = "the process that read it has ended";
        send(query, &mut self.requests).map_err(|_| GONE)?;
        loop {
            match receive(&mut self.replies).map_err(|_| GONE)? {
                Reply::Rows(count, pieces) => take(count, pieces)?,
                Reply::End => return Ok(()),
                Reply::Failure(cause) => return Err(cause.into()),
            }
        }
    }

    fn canceller(&self) -> Box<dyn Fn() + Send + Sync> {
        let process = self.process.clone();
        Box::new(move || drop(process.lock().unwrap_or_else(PoisonError::into_inner).kill()))
    }
}

/// It only reads, so nothing is lost if it is killed.
impl Drop for Child {
    fn drop(&mut self) {
        let mut process = self.process.lock().unwrap_or_else(PoisonError::into_inner);
        let _ = process.kill().and_then(|()| process.wait());
    }
}
