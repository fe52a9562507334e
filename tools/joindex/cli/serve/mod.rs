//! `joindex serve`: the page and the HTTP API over one store, and beside them PostgreSQL's protocol. It only reads.

mod api;
mod capacity;
mod connection;
mod failure;
mod guard;
mod kept;
mod outlet;
mod output;
mod page;
mod parameters;
mod query;
mod reply;
mod results;
mod rows;
mod shared;
mod versions;
mod watchdog;

use std::{
    net::{SocketAddr, ToSocketAddrs},
    sync::Arc,
    time::Duration,
};

use joindex::{Error, ErrorKind, Follower, Join, Result, Session, Store, WireServer};

use self::{
    capacity::{THREADS_FOR_SQL, allow_results},
    connection::listen,
    guard::Guard,
    results::Results,
    shared::Server,
    versions::Versions,
};
use crate::cli::{
    arguments::{MemoryArguments, ServeArguments},
    following::follow,
    note,
    sink::print,
};

/// So soon after an index is dropped, its space is free.
const PAUSE_BETWEEN_CLOSINGS: Duration = Duration::from_secs(1);

pub fn serve(store: Store, arguments: &ServeArguments) -> Result<()> {
    let ServeArguments { host, port, token_file, .. } = arguments;
    let unknown = || Error::new(ErrorKind::Usage, format!("--host {host:?} is no address of this machine"));
    let addresses = (host.trim_matches(['[', ']']), *port).to_socket_addrs();
    let address = addresses.ok().and_then(|addresses| addresses.min()).ok_or_else(unknown)?;
    // The protocols halve the memory. In HTTP each query has a share, and results that are kept or being sent halve one more.
    let protocols = 1 + u64::from(arguments.sql_port.is_some());
    let memory = arguments.memory_limit.unwrap_or_else(joindex::default_memory_limit) / protocols;
    let share = memory / (THREADS_FOR_SQL as u64 + 1);
    allow_results(share / 2);
    let server = Arc::new(Server {
        guard: Guard::new(address.ip(), token_file.as_deref())?,
        session: Session::new(store).with_options(|join| limited(join, arguments, share)),
        timeout: arguments.timeout,
        versions: Versions::new(),
        results: Results::new(share),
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
        let session = Session::new(server.session.store().clone())
            .with_options(|join| limited(join, arguments, memory));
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
            idle.close_unused();
        }
    });
    tokio::runtime::Builder::new_multi_thread().enable_all().build()?.block_on(listen(server, listener))
}

fn bind(address: SocketAddr, flag: &str) -> Result<std::net::TcpListener> {
    std::net::TcpListener::bind(address).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("cannot listen on {address}: {cause}; {flag} 0 picks a free port"))
    })
}

/// What SQL from the network may do.
fn limited(join: Join, arguments: &ServeArguments, memory: u64) -> Join {
    let join = join.without_paths().memory_limit(memory);
    arguments.temp_dir.iter().fold(arguments.max_rows.into_iter().fold(join, Join::max_rows), Join::temp_dir)
}
