//! Who may ask: this machine's own pages and programs, or whoever has the token.

use std::{net::IpAddr, path::Path};

use hyper::{Method, Request, StatusCode, header, http::uri::Authority};
use joindex::{Error, ErrorKind, Result};
use subtle::ConstantTimeEq;

use super::{
    failure::{Failure, Outcome},
    query::takes_sql,
};

pub(super) struct Guard {
    token: Option<String>,
}

impl Guard {
    pub(super) fn new(address: IpAddr, token_file: Option<&Path>) -> Result<Self> {
        let usage = |message: String| Error::new(ErrorKind::Usage, message);
        let read = |path: &Path| match std::fs::read_to_string(path).map(|text| text.trim().to_owned()) {
            Ok(token) if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(token),
            Ok(_) => Err(usage(format!(
                "{} must hold one token, of ASCII characters and with no spaces",
                path.display()
            ))),
            Err(cause) => Err(usage(format!("cannot read the token from {}: {cause}", path.display()))),
        };
        let token = token_file.map(read).transpose()?;
        if token.is_none() && !address.is_loopback() {
            return Err(usage(format!(
                "other machines can reach {address}, so it needs a token; pass --token-file FILE"
            )));
        }
        Ok(Self { token })
    }

    pub(super) fn token(&self) -> Option<&str> {
        self.token.as_deref()
    }

    /// A foreign site could point its own name at loopback, and a browser would then let it read the answers.
    /// It cannot know a token, so with one any name will do, as behind a proxy.
    pub(super) fn check_method_and_host<B>(&self, request: &Request<B>) -> Outcome {
        let posts_a_query = request.method() == Method::POST && takes_sql(request.uri().path());
        if ![Method::GET, Method::HEAD].contains(request.method()) && !posts_a_query {
            return Err(Failure::bad_request("the server only reads; use GET"));
        }
        let is_local = |host: &str| {
            host.eq_ignore_ascii_case("localhost")
                || host.trim_matches(['[', ']']).parse().is_ok_and(|own: IpAddr| own.is_loopback())
        };
        let host =
            request.headers().get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        if self.token.is_none()
            && !host.is_some_and(|host| is_local(host.host()) && !host.as_str().contains('@'))
        {
            return Err(Failure::bad_request(
                "the Host must be localhost or a loopback address, unless the server has a --token-file",
            ));
        }
        Ok(())
    }

    pub(super) fn check_token<B>(&self, request: &Request<B>) -> Outcome {
        let Some(token) = &self.token else { return Ok(()) };
        let credentials = request
            .headers()
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let is_right = |(scheme, given): (&str, &str)| {
            scheme.eq_ignore_ascii_case("bearer")
                && bool::from(given.trim().as_bytes().ct_eq(token.as_bytes()))
        };
        if credentials.is_some_and(is_right) {
            return Ok(());
        }
        Err(Failure::new(StatusCode::UNAUTHORIZED, "this needs the header `Authorization: Bearer TOKEN`"))
    }
}
