//! The library's errors as the package's exceptions.

use joindex::{Error, ErrorKind};
use pyo3::{
    exceptions::{PyKeyboardInterrupt, PyOSError},
    prelude::*,
};

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T, Error> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| raise(&error))
    }
}

pub fn raise(error: &Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::NoAnswer => "NoAnswerError",
        ErrorKind::Usage => "UsageError",
        ErrorKind::Query => "QueryError",
        ErrorKind::Source => "SourceError",
        ErrorKind::UnknownIndex => "UnknownIndexError",
        ErrorKind::NameTaken => "NameTakenError",
        ErrorKind::Refused => "RefusedError",
        ErrorKind::Damaged => "DamagedError",
        ErrorKind::TooNew => "TooNewError",
        ErrorKind::Io => "StorageError",
        _ => "Error",
    };
    Python::attach(|py| {
        if let Err(interrupt) = py.check_signals() {
            return interrupt;
        }
        let exception =
            py.import("joindex._errors").and_then(|errors| errors.call_method1(class, (error.to_string(),)));
        exception.map_or_else(|failure| failure, PyErr::from_value)
    })
}

/// An exception of the storage that the library has called.
pub fn lowered(exception: PyErr) -> Error {
    Python::attach(|py| {
        let is_of_the_storage = exception.is_instance_of::<PyOSError>(py);
        let message = if is_of_the_storage { exception.value(py).to_string() } else { exception.to_string() };
        // Ctrl-C cannot pass through the library, so it is pressed again, for `raise` to find.
        if exception.is_instance_of::<PyKeyboardInterrupt>(py) {
            let _ = py.import("_thread").and_then(|thread| thread.call_method0("interrupt_main"));
        }
        Error::new(ErrorKind::Io, message)
    })
}
