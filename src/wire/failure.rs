//! Errors as PostgreSQL reports them, each with the code that a driver turns into an exception.

use std::{fmt, io};

pub(super) use tokio_postgres::error::SqlState as code;

use crate::base::{
    error::{Error, ErrorKind, place::Place},
    text::printable_lines,
};

pub(super) type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub(super) struct Failure {
    pub code: code,
    pub message: String,
    /// In characters from 1, within the text that the client sent.
    pub position: Option<usize>,
    /// Whether it ends the connection.
    pub is_fatal: bool,
}

/// The engine has one kind for all faults in a query, so its words tell them apart. The first phrase that occurs counts.
const PHRASES: &[(&str, code)] = &[
    ("there is no column", code::UNDEFINED_COLUMN),
    ("there is no table", code::UNDEFINED_TABLE),
    ("the query has no table", code::UNDEFINED_TABLE),
    ("there is no type", code::UNDEFINED_OBJECT),
    ("there is no setting", code::UNDEFINED_OBJECT),
    ("not supported", code::FEATURE_NOT_SUPPORTED),
    ("the query takes", code::UNDEFINED_PARAMETER),
    ("is ambiguous", code::AMBIGUOUS_COLUMN),
    ("is used twice", code::DUPLICATE_ALIAS),
    ("must be in GROUP BY", code::GROUPING_ERROR),
    ("division by zero", code::DIVISION_BY_ZERO),
    ("overflows", code::NUMERIC_VALUE_OUT_OF_RANGE),
    ("stands for a value has", code::CARDINALITY_VIOLATION),
    ("LIMIT, OFFSET and FETCH take", code::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE),
    ("cannot be compared with", code::UNDEFINED_FUNCTION),
    ("which cannot be cast to", code::CANNOT_COERCE),
    ("cannot be cast to", code::INVALID_TEXT_REPRESENTATION),
    (" is not a ", code::INVALID_TEXT_REPRESENTATION),
    ("a condition is true or false", code::DATATYPE_MISMATCH),
    ("expected ", code::SYNTAX_ERROR),
    ("unterminated ", code::SYNTAX_ERROR),
];

/// A client has no way to follow it.
const ADVICE_FOR_THE_COMMAND: [&str; 2] =
    [" (--type TABLE.COLUMN=TYPE changes that)", "; --dialect duckdb gives DuckDB's meaning"];

impl Failure {
    pub(super) fn new(code: code, message: impl fmt::Display) -> Self {
        Self { code, message: printable_lines(&message.to_string()), position: None, is_fatal: false }
    }

    pub(super) fn unsupported(what: impl fmt::Display) -> Self {
        Self::new(code::FEATURE_NOT_SUPPORTED, format!("{what} is not supported"))
    }

    pub(super) fn violation(message: impl fmt::Display) -> Self {
        Self::new(code::PROTOCOL_VIOLATION, message)
    }

    pub(super) fn fatal(self) -> Self {
        Self { is_fatal: true, ..self }
    }

    /// Of a query that stood after so many characters of what the client sent.
    pub(super) fn in_query(error: Error, query: &str, start: Option<usize>) -> Self {
        let failure = Self::from(error);
        let Some((problem, place)) = Place::taken_from(&failure.message) else { return failure };
        let earlier_lines: usize =
            query.split('\n').take(place.line - 1).map(|line| line.chars().count() + 1).sum();
        Self {
            message: problem.to_owned(),
            position: start.map(|start| start + earlier_lines + place.column),
            ..failure
        }
    }

    /// The fields of an `ErrorResponse` or a `NoticeResponse`.
    pub(super) fn fields(self, severity: &str) -> Vec<(u8, String)> {
        let mut fields = vec![
            (b'S', severity.to_owned()),
            (b'V', severity.to_owned()),
            (b'C', self.code.code().to_owned()),
            (b'M', self.message),
        ];
        fields.extend(self.position.map(|position| (b'P', position.to_string())));
        fields
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = ADVICE_FOR_THE_COMMAND
            .iter()
            .fold(error.to_string(), |message, advice| message.replace(advice, ""));
        let code = match error.kind() {
            ErrorKind::Query | ErrorKind::Source | ErrorKind::Usage | ErrorKind::NoAnswer => {
                let problem = message.lines().next().unwrap_or_default();
                match PHRASES.iter().find(|(phrase, _)| problem.contains(phrase)) {
                    _ if problem.starts_with("the function ") => code::UNDEFINED_FUNCTION,
                    Some((_, code)) => code.clone(),
                    None => code::SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION,
                }
            }
            ErrorKind::UnknownIndex => code::UNDEFINED_TABLE,
            ErrorKind::NameTaken => code::DUPLICATE_TABLE,
            ErrorKind::Refused => code::PROGRAM_LIMIT_EXCEEDED,
            ErrorKind::Damaged => code::DATA_CORRUPTED,
            ErrorKind::TooNew => code::FEATURE_NOT_SUPPORTED,
            ErrorKind::Io => code::IO_ERROR,
            ErrorKind::Cancelled => code::QUERY_CANCELED,
        };
        Self { code, message, position: None, is_fatal: false }
    }
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        Self::new(code::CONNECTION_FAILURE, cause).fatal()
    }
}
