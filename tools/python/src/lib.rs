//! The native half of the Python package. What users see, and its documentation, is in `python/joindex`.

mod answers;
mod arrow;
mod blueprint;
mod collecting;
mod cores;
mod errors;
mod index;
mod join;
mod remote;
mod store;
mod values;
mod watching;
mod window;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        answers::{Answers, Pieces, Prepared},
        arrow::Table,
        blueprint::Blueprint,
        index::Index,
        join::Join,
        remote::open_remote,
        store::Store,
        window::Window,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn read_sqlite_through(command: Vec<OsString>) {
        joindex::read_sqlite_through(command);
    }

    /// Runs the command, and returns its exit status. It may also end the process.
    #[pyfunction]
    fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| joindex::cli::run(arguments))
    }
}
