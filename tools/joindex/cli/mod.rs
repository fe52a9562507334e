//! The `joindex` command: a thin client of the library. The Python package runs it too.

mod arguments;
mod commands;
mod following;
mod hyphens;
mod interrupts;
pub mod memory;
mod positions;
mod progress;
mod serve;
mod sink;
mod written;

use std::{
    error::Error as _,
    ffi::OsString,
    fmt,
    io::{self, Write},
    panic,
    sync::Mutex,
};

use joindex::{Error, ErrorKind};

/// The library turns a panic of a file's decoder into an error, so a panic is shown only if it gets this far.
static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// Runs the command, whose name is the first argument, and returns its exit status.
pub fn run(arguments: Vec<OsString>) -> u8 {
    panic::set_hook(Box::new(|panic| drop(LAST_PANIC.lock().map(|mut last| *last = panic.to_string()))));
    let outcome = panic::catch_unwind(|| commands::run(&hyphens::parse(arguments)));
    let _ = io::stdout().flush();
    match outcome {
        Ok(Ok(status)) => status,
        Ok(Err(error)) if is_closed_pipe(&error) => 0,
        Ok(Err(error)) => {
            note(format_args!("error: {error}"));
            exit_status(error.kind())
        }
        Err(_) => {
            note(format_args!(
                "error: this is a bug in joindex: {}",
                LAST_PANIC.lock().map(|last| last.clone()).unwrap_or_default()
            ));
            101
        }
    }
}

fn exit_status(kind: ErrorKind) -> u8 {
    match kind {
        ErrorKind::NoAnswer => 1,
        ErrorKind::Refused => 3,
        ErrorKind::Damaged | ErrorKind::TooNew | ErrorKind::Io => 4,
        _ => 2,
    }
}

fn is_closed_pipe(error: &Error) -> bool {
    error
        .source()
        .and_then(|cause| cause.downcast_ref::<io::Error>())
        .is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// A line on standard error. Unlike `eprintln!`, it does not panic when that is closed.
fn note(line: impl fmt::Display) {
    let _ = writeln!(io::stderr().lock(), "{line}");
}
