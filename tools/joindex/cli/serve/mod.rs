//! `joindex serve`: the page and the HTTP API over one store, and beside them PostgreSQL's protocol. It only reads.

mod answers;
mod api;
mod guard;
mod page;
mod parameters;
mod query;
mod reply;
mod watchdog;

use std::{
    convert::Infallible,
    net::{SocketAddr, ToSocketAddrs},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use http_body_util::{BodyExt, Limited};
use hyper::{Method, Request, StatusCode, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use joindex::{Error, ErrorKind, Follower, Join, Result, Session, Store, WireServer};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::timeout,
};
use tokio_io_timeout::TimeoutStream;

use self::{
    api::Call,
    guard::Guard,
    query::{Query, timed_out},
    reply::{Failure, Reply},
    watchdog::Watchdog,
};
use crate::cli::{
    arguments::{MemoryArguments, ServeArguments},
    following::follow,
    note,
    sink::print,
};

/// A client that sends or takes nothing for this long is dropped.
const PATIENCE: Duration = Duration::from_secs(20);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);
/// So soon after an index is dropped, its space is free.
const PAUSE_BETWEEN_CLOSINGS: Duration = Duration::from_secs(1);
/// Large requests wait for one of these, so that small ones never wait for them.
const THREADS_FOR_LARGE_REQUESTS: usize = 4;
/// Slow SQL has threads of its own. Each has its share of the memory.
const THREADS_FOR_SQL: usize = 4;
const MOST_BODY_BYTES: usize = 2 << 20;

struct Server {
    guard: Guard,
    session: Session,
    timeout: Duration,
    turns_of_large_requests: Semaphore,
    turns_of_sql: Semaphore,
}

pub fn serve(store: Store, arguments: &ServeArguments) -> Result<()> {
    let ServeArguments { host, port, token_file, .. } = arguments;
    let unknown = || Error::new(ErrorKind::Usage, format!("--host {host:?} is no address of this machine"));
    let addresses = (host.trim_matches(['[', ']']), *port).to_socket_addrs();
    let address = addresses.ok().and_then(|addresses| addresses.min()).ok_or_else(unknown)?;
    let server = Arc::new(Server {
        guard: Guard::new(address.ip(), token_file.as_deref())?,
        session: Session::new(store).with_options(|join| limited(join, arguments, THREADS_FOR_SQL)),
        timeout: arguments.timeout,
        turns_of_large_requests: Semaphore::new(THREADS_FOR_LARGE_REQUESTS),
        turns_of_sql: Semaphore::new(THREADS_FOR_SQL),
    });
    if arguments.follow {
        let (store, every) = (server.session.store().clone(), arguments.every);
        let memory = MemoryArguments { memory_limit: None, temp_dir: arguments.temp_dir.clone() };
        std::thread::spawn(move || follow(Follower::new(store), every, memory));
    }
    let listener = bind(address, "--port")?;
    let sql_listener =
        arguments.sql_port.map(|port| bind((address.ip(), port).into(), "--sql-port")).transpose()?;
    print(format_args!("http://{}/\n", listener.local_addr()?))?;
    if let Some(listener) = sql_listener {
        print(format_args!("postgresql://{}/joindex\n", listener.local_addr()?))?;
        let session =
            Session::new(server.session.store().clone()).with_options(|join| limited(join, arguments, 1));
        let wire = server
            .guard
            .token()
            .into_iter()
            .fold(WireServer::new(session).timeout(arguments.timeout), WireServer::password);
        std::thread::spawn(move || wire.serve(listener));
    }
    note(format_args!(
        "serving {} until Ctrl-C",
        server.session.store().path().display().to_string().escape_debug()
    ));
    let idle = server.clone();
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(PAUSE_BETWEEN_CLOSINGS);
            idle.session.close_unused();
        }
    });
    tokio::runtime::Builder::new_multi_thread().enable_all().build()?.block_on(listen(server, listener))
}

fn bind(address: SocketAddr, flag: &str) -> Result<std::net::TcpListener> {
    std::net::TcpListener::bind(address).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("cannot listen on {address}: {cause}; {flag} 0 picks a free port"))
    })
}

/// What SQL from the network may do. The protocols halve the memory, and each half has so many shares.
fn limited(join: Join, arguments: &ServeArguments, shares: usize) -> Join {
    let protocols = 1 + u64::from(arguments.sql_port.is_some());
    let memory = arguments.memory_limit.unwrap_or_else(joindex::default_memory_limit);
    let join = join.without_paths().memory_limit(memory / protocols / shares as u64);
    arguments.temp_dir.iter().fold(arguments.max_rows.into_iter().fold(join, Join::max_rows), Join::temp_dir)
}

async fn listen(server: Arc<Server>, listener: std::net::TcpListener) -> Result<()> {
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
    let client = stream.try_clone().ok().map(Arc::new);
    let Ok(stream) = TcpStream::from_std(stream) else { return };
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(PATIENCE));
    let service = service_fn(|request| {
        let (server, client) = (server.clone(), client.clone());
        async move {
            Ok::<_, Infallible>(
                respond(server, request, client).await.unwrap_or_else(Reply::from).into_response(),
            )
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).half_close(true);
    // A client that goes away is no failure of the server.
    let _ = builder.serve_connection(TokioIo::new(Box::pin(stream)), service).await;
}

async fn respond(
    server: Arc<Server>,
    request: Request<Incoming>,
    client: Option<Arc<std::net::TcpStream>>,
) -> Result<Reply, Failure> {
    server.guard.check_method_and_host(&request)?;
    let has_token = server.guard.check_token(&request);
    let Some(path) = request.uri().path().strip_prefix("/api/") else {
        // The page holds no data, and asks for the token itself.
        return page::file(request.uri().path(), has_token.is_ok());
    };
    has_token?;
    if path == "query" {
        return respond_to_sql(server, request, client).await;
    }
    let call = Call::new(path, request.uri().query().unwrap_or_default())?;
    if call.is_small() {
        return contained(|| call.answer(&server.session));
    }
    let (_turn, server) = (server.turns_of_large_requests.acquire().await, server.clone());
    on_another_thread(move || call.answer(&server.session)).await
}

async fn respond_to_sql(
    server: Arc<Server>,
    request: Request<Incoming>,
    client: Option<Arc<std::net::TcpStream>>,
) -> Result<Reply, Failure> {
    let (head, body) = request.into_parts();
    let body = match timeout(PATIENCE, Limited::new(body, MOST_BODY_BYTES).collect()).await {
        Ok(Ok(body)) => body.to_bytes(),
        _ => return Err(Failure::bad_request("the body is incomplete, or has more than 2 MiB")),
    };
    let query =
        Query::new(head.uri.query().unwrap_or_default(), (head.method == Method::POST).then_some(&body))?;
    if let Some(reply) = contained(|| query.answer_if_quick(&server.session))? {
        return Ok(reply);
    }
    let watchdog = Arc::new(Watchdog::start(server.timeout, client));
    let _turn =
        timeout(watchdog.time_left(), server.turns_of_sql.acquire()).await.map_err(|_| timed_out())?;
    let server = server.clone();
    on_another_thread(move || query.answer(&server.session, watchdog)).await
}

async fn on_another_thread(
    work: impl FnOnce() -> Result<Reply, Failure> + Send + 'static,
) -> Result<Reply, Failure> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|_| Err(bug()))
}

fn contained<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(bug()))
}

fn bug() -> Failure {
    Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "this is a bug in joindex")
}
