//! Why a request gets no rows, or no more.

use std::fmt;

use hyper::StatusCode;
use joindex::{Error, ErrorKind, arrow_schema::ArrowError};

pub(super) type Outcome<T = ()> = Result<T, Failure>;

pub(super) enum Failure {
    OfServer(StatusCode, String),
    OfLibrary(Error),
    /// The work is to be done again, once it has a thread or a seat. No client is told of it.
    MustWait,
    /// A visit of rows stops here, and goes on in the next piece.
    PieceIsFull,
}

impl Failure {
    pub(super) fn new(status: StatusCode, message: impl fmt::Display) -> Self {
        Self::OfServer(status, message.to_string())
    }

    pub(super) fn bad_request(message: impl fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(super) fn no_such_path() -> Self {
        Self::new(StatusCode::NOT_FOUND, "there is no such path")
    }

    pub(super) fn stopped() -> Self {
        let message = "the query was stopped, for it took longer than the server's --timeout";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    /// Where the query is the client's, so is a fault in it.
    pub(super) fn in_sql(self) -> Self {
        match &self {
            Self::OfLibrary(error) => match error.kind() {
                ErrorKind::Query | ErrorKind::Source => Self::bad_request(error),
                ErrorKind::Cancelled => Self::stopped(),
                _ => self,
            },
            _ => self,
        }
    }

    pub(super) fn into_status_and_message(self) -> (StatusCode, String) {
        match self {
            Self::OfServer(status, message) => (status, message),
            Self::OfLibrary(error) => {
                let status = match error.kind() {
                    ErrorKind::NoAnswer | ErrorKind::UnknownIndex => StatusCode::NOT_FOUND,
                    ErrorKind::Usage | ErrorKind::Refused => StatusCode::BAD_REQUEST,
                    _ => StatusCode::INTERNAL_SERVER_ERROR,
                };
                (status, error.to_string())
            }
            Self::MustWait | Self::PieceIsFull => {
                (StatusCode::SERVICE_UNAVAILABLE, "the server has no room for this reply".to_owned())
            }
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::OfLibrary(error)
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}
