//! From a connection to its requests, and from each to what answers it.

use std::{convert::Infallible, sync::Arc, time::Duration};

use http_body_util::{BodyExt, Limited};
use hyper::{Method, Request, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tokio_io_timeout::TimeoutStream;

use super::{
    api::Call,
    failure::{Failure, Outcome},
    outlet::deliver,
    page,
    query::{PAGED_PATH, Query, takes_sql},
    reply::Reply,
    results::PAGING,
    shared::Server,
    watchdog::{Socket, Watchdog},
};

/// A client that sends or takes nothing for this long is dropped.
const PATIENCE: Duration = Duration::from_secs(20);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);
const MOST_BODY_BYTES: usize = 2 << 20;

pub(super) async fn listen(server: Arc<Server>, listener: std::net::TcpListener) -> joindex::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(converse(server.clone(), stream))),
            // As when the process is out of file descriptors, which timeouts will free.
            Err(_) => tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await,
        }
    }
}

async fn converse(server: Arc<Server>, stream: TcpStream) {
    let _ = stream.set_nodelay(true);
    let Ok(stream) = stream.into_std() else { return };
    let socket = stream.try_clone().ok().map(Arc::new);
    let Ok(stream) = TcpStream::from_std(stream) else { return };
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(PATIENCE));
    let service = service_fn(|request| {
        let (server, socket) = (server.clone(), socket.clone());
        async move {
            Ok::<_, Infallible>(
                respond(server, request, socket).await.unwrap_or_else(Reply::from).into_response(),
            )
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).half_close(true);
    // A client that goes away is no failure of the server.
    let ended = builder.serve_connection(TokioIo::new(Box::pin(stream)), service).await;
    // In HTTP/1.0 the end of the connection is that of the body, so only a reset shows that a reply has failed.
    if ended.is_err_and(|error| error.is_user())
        && let Some(Ok(socket)) = socket.map(|socket| socket.try_clone().and_then(TcpStream::from_std))
    {
        let _ = socket.set_zero_linger();
    }
}

async fn respond(server: Arc<Server>, request: Request<Incoming>, socket: Socket) -> Outcome<Reply> {
    server.guard.check_method_and_host(&request)?;
    let has_token = server.guard.check_token(&request);
    let Some(path) = request.uri().path().strip_prefix("/api/") else {
        // The page holds no data, and asks for the token itself.
        return page::file(request.uri().path(), has_token.is_ok());
    };
    has_token?;
    if takes_sql(request.uri().path()) {
        return respond_to_sql(server, request, socket).await;
    }
    let call = Call::new(path, request.uri().query().unwrap_or_default())?;
    let watchdog = Watchdog::start(Duration::MAX, socket);
    deliver(call.looks_quick(), call.turns(), watchdog, move |outlet| call.answer(&server, outlet)).await
}

async fn respond_to_sql(server: Arc<Server>, request: Request<Incoming>, socket: Socket) -> Outcome<Reply> {
    let (head, body) = request.into_parts();
    let body = match timeout(PATIENCE, Limited::new(body, MOST_BODY_BYTES).collect()).await {
        Ok(Ok(body)) => body.to_bytes(),
        _ => return Err(Failure::bad_request("the body is incomplete, or has more than 2 MiB")),
    };
    let (is_paged, body) =
        (head.uri.path() == PAGED_PATH, (head.method == Method::POST).then_some(&body[..]));
    let query = Query::new(head.uri.query().unwrap_or_default(), body, if is_paged { PAGING } else { &[] })?;
    let watchdog = Watchdog::start(server.timeout, socket);
    deliver(query.looks_quick(), query.turns()?, watchdog, move |outlet| {
        let Server { session, versions, results, .. } = &*server;
        let outcome = if is_paged {
            results.answer(&query, session, versions, outlet)
        } else {
            query.answer(session, outlet)
        };
        outcome.map_err(Failure::in_sql)
    })
    .await
}
