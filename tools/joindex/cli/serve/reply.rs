//! What goes back to the client: a head, and a body that is whole or comes in pieces.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use http_body_util::{Either, Full};
use hyper::{
    Response, StatusCode,
    body::{Body, Bytes, Frame},
    header::{self, HeaderName, HeaderValue},
};
use tokio::sync::mpsc;

use super::failure::Failure;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(super) const JSON: &str = "application/json";

pub(super) struct Reply {
    pub status: StatusCode,
    pub content_type: &'static str,
    pub headers: Vec<(HeaderName, String)>,
    pub body: Either<Full<Bytes>, Pieces>,
}

/// `None` follows the last piece. If the sender goes before that, the connection is broken, so that no client takes a part for the whole.
pub(super) struct Pieces(pub mpsc::Receiver<Option<Bytes>>);

impl Body for Pieces {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready(match ready!(self.0.poll_recv(context)) {
            Some(piece) => piece.map(|piece| Ok(Frame::data(piece))),
            None => Some(Err(io::ErrorKind::UnexpectedEof.into())),
        })
    }
}

impl Reply {
    pub(super) fn new(content_type: &'static str, body: impl Into<Bytes>) -> Self {
        let body = Either::Left(Full::new(body.into()));
        Self { status: StatusCode::OK, content_type, headers: Vec::new(), body }
    }

    pub(super) fn into_response(self) -> Response<Either<Full<Bytes>, Pieces>> {
        let mut response = Response::new(self.body);
        *response.status_mut() = self.status;
        let always = [
            (header::CONTENT_TYPE, self.content_type),
            (header::CACHE_CONTROL, "no-cache"),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        let challenge =
            (self.status == StatusCode::UNAUTHORIZED).then_some((header::WWW_AUTHENTICATE, "Bearer"));
        let headers = response.headers_mut();
        headers.extend(
            always.into_iter().chain(challenge).map(|(name, value)| (name, HeaderValue::from_static(value))),
        );
        headers.extend(
            self.headers
                .into_iter()
                .filter_map(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?))),
        );
        response
    }
}

impl From<Failure> for Reply {
    fn from(failure: Failure) -> Self {
        let (status, message) = failure.into_status_and_message();
        Self { status, ..Self::new(JSON, serde_json::json!({"error": message}).to_string()) }
    }
}
