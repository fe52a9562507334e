//! PostgreSQL's protocol, so that its drivers can read a store's indexes.
//!
//! ```text
//! socket ─▶ connection ─▶ sql ─▶ querying ─▶ lanes ─▶ cursor ─▶ types ─▶ socket
//! ```
//!
//! | file | does |
//! |---|---|
//! | [`socket`], [`startup`], [`password`] | carry messages, which `pgwire` encodes, and let a client in |
//! | [`connection`] | answers each message, with its [`statement`]s, its [`transaction`] and its [`settings`] |
//! | [`sql`] | splits the text into statements, and reads all but the queries |
//! | [`querying`], [`signature`] | run a query, and tell its types before that |
//! | [`catalog`] | has the tables and functions by which clients look around |
//! | [`lanes`], [`shares`], [`watch`], [`limits`] | keep one client from holding up the others |
//! | [`cursor`], [`copy`], [`types`] | send the rows |

mod catalog;
mod connection;
mod copy;
mod cursor;
mod failure;
mod lanes;
mod limits;
mod password;
mod querying;
mod server;
mod settings;
mod shares;
mod signature;
mod socket;
mod sql;
mod startup;
mod statement;
mod transaction;
mod types;
mod watch;

use std::{
    fmt,
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use self::{
    failure::Outcome, lanes::Lanes, password::Password, server::Server, shares::Pool, socket::Socket,
};
use crate::join::Session;

const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);
/// So soon after an index is dropped, its space is free.
const PAUSE_BETWEEN_CLOSINGS: Duration = Duration::from_secs(1);
/// Typing recurses through a query's subqueries and expressions.
const STACK_BYTES: usize = 64 << 20;

/// A read-only server of PostgreSQL's protocol, in which each index of a store is a view.
///
/// Queries are in PostgreSQL's dialect, and read nothing but the store's indexes. Each has the session's
/// [budget](crate::Join::max_rows), and all together its [memory](crate::Join::memory_limit). Nothing is encrypted.
///
/// ```
/// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
/// println!("psql postgresql://{}/joindex", listener.local_addr()?);
/// let server = joindex::WireServer::new(joindex::Session::new(store)).password("a secret");
/// std::thread::spawn(move || server.serve(listener));
/// # Ok::<(), std::io::Error>(())
/// ```
#[must_use]
pub struct WireServer(Server);

impl WireServer {
    /// Until it is given a password, it lets anyone in.
    pub fn new(session: Session) -> Self {
        Self(Server {
            lanes: Lanes::new(session.join("").allowed_memory()),
            session: Arc::new(session.for_the_wire()),
            password: None,
            timeout: Duration::from_secs(30),
            connections: Mutex::default(),
        })
    }

    /// Sets the password that every user needs. It is checked by SCRAM.
    pub fn password(self, password: &str) -> Self {
        Self(Server { password: Some(Password::new(password)), ..self.0 })
    }

    /// Sets how long a statement may take. The default is 30 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self(Server { timeout, ..self.0 })
    }

    /// Serves whoever connects, each on a thread of its own, until the process ends.
    pub fn serve(self, listener: TcpListener) -> ! {
        let (server, threads) =
            (Arc::new(self.0), Pool::new((limits::CONNECTIONS + limits::STARTING_CONNECTIONS) as u64));
        let session = server.session.clone();
        thread::spawn(move || {
            loop {
                thread::sleep(PAUSE_BETWEEN_CLOSINGS);
                session.close_unused();
            }
        });
        loop {
            // A client that goes away is no failure of the server, and nor is one that gets no thread.
            match (listener.accept(), threads.take(1)) {
                (Ok((stream, _)), Some(share)) => {
                    let server = server.clone();
                    drop(thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
                        let _share = share;
                        drop(connection::converse(server, stream));
                    }));
                }
                (Ok((stream, _)), None) => drop(turn_away(stream)),
                // As when the process is out of file descriptors, which timeouts will free.
                (Err(_), _) => thread::sleep(PAUSE_AFTER_FAILED_ACCEPT),
            }
        }
    }
}

fn turn_away(stream: TcpStream) -> Outcome<()> {
    let mut socket = Socket::new(stream)?;
    socket.report(server::too_many_connections())?;
    socket.flush()
}

impl fmt::Debug for WireServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WireServer").field("store", self.0.session.store()).finish_non_exhaustive()
    }
}
