//! One client, from its first query to its last. It has a thread of its own.
//!
//! This file has the loop and the simple protocol, [`extended`] the other, and [`commands`] what both carry out.

mod commands;
mod extended;

use std::{net::TcpStream, sync::Arc};

use pgwire::messages::{
    PgWireFrontendMessage as Message,
    response::{ReadyForQuery, TransactionStatus},
    startup::ParameterStatus,
};

use super::{
    failure::{Failure, Outcome, code},
    limits,
    querying::Reader,
    server::Server,
    settings::Settings,
    socket::{Patience, Socket},
    sql::{self, command::Command},
    startup,
    statement::{Portal, Portals, Statement, Statements},
    transaction::Transaction,
    types,
    watch::Watch,
};
use crate::base::error::contain_panic;

struct Connection<'s> {
    socket: &'s mut Socket,
    reader: Reader,
    statements: Statements,
    portals: Portals,
    /// The settings that the client knows.
    reported: Option<Arc<Settings>>,
    /// After an error in the extended protocol, all up to the next `Sync` is dropped.
    awaits_sync: bool,
}

/// Returns when the client has gone, or has been told why it must.
pub(super) fn converse(server: Arc<Server>, stream: TcpStream) -> Outcome<()> {
    let watch = Arc::new(Watch::new(stream.try_clone()?));
    let mut socket = Socket::new(stream)?;
    let outcome = startup::start(&server, &mut socket, &watch).and_then(|started| {
        let Some((client, settings)) = started else { return Ok(()) };
        let reader = Reader {
            server,
            client: Arc::new(client),
            watch,
            transaction: Transaction::new(Arc::new(settings)),
        };
        let (statements, portals) = Default::default();
        Connection { socket: &mut socket, reader, statements, portals, reported: None, awaits_sync: false }
            .serve()
    });
    match outcome {
        Err(failure) if failure.code != code::CONNECTION_FAILURE => {
            socket.report(failure.fatal()).and_then(|()| socket.flush())
        }
        _ => Ok(()),
    }
}

impl Connection<'_> {
    fn serve(&mut self) -> Outcome<()> {
        self.be_ready()?;
        loop {
            let message = self.socket.receive(self.patience())?;
            let ends_an_exchange = match message {
                Message::Terminate(_) => return self.socket.flush(),
                Message::Sync(_) => true,
                _ if self.awaits_sync => continue,
                _ => matches!(message, Message::Query(_)),
            };
            let bug = |_| Err(Failure::new(code::INTERNAL_ERROR, "this is a bug in joindex"));
            if let Err(failure) = contain_panic(|| self.answer(message)).unwrap_or_else(bug) {
                self.fail(failure)?;
            }
            if ends_an_exchange {
                self.be_ready()?;
            }
        }
    }

    fn patience(&self) -> Patience {
        let transaction = &self.reader.transaction;
        let (setting, longest, code) = match transaction.is_explicit() || !transaction.pinned.is_empty() {
            true => (
                "idle_in_transaction_session_timeout",
                limits::IDLE_IN_TRANSACTION,
                code::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
            ),
            false => ("idle_session_timeout", limits::IDLE, code::IDLE_SESSION_TIMEOUT),
        };
        Patience { time: transaction.settings.timeout(setting, longest), code }
    }

    fn answer(&mut self, message: Message) -> Outcome<()> {
        match message {
            Message::Query(query) => self.simple_query(&query.query),
            Message::Parse(parse) => self.parse(parse),
            Message::Bind(bind) => self.bind(bind),
            Message::Describe(describe) => self.describe(describe),
            Message::Execute(execute) => self.execute_portal(execute),
            Message::Close(close) => self.close(close),
            Message::Flush(_) => self.socket.flush(),
            // A client may go on with a `COPY FROM` before it has seen the error.
            Message::Sync(_) | Message::CopyData(_) | Message::CopyDone(_) | Message::CopyFail(_) => Ok(()),
            _ => Err(Failure::violation("this message belongs to the start of a connection").fatal()),
        }
    }

    fn simple_query(&mut self, text: &str) -> Outcome<()> {
        let mut commands = sql::commands(text);
        // Even a text with no statement gets an answer.
        for command in [commands.next()].into_iter().chain(commands.map(Some)) {
            let command = command.transpose()?;
            // Only here does it matter whether a cursor was declared `BINARY`.
            let formats = match &command {
                Some(Command::Fetch { name, .. }) => {
                    self.portals.0.get(name).map(|cursor| cursor.formats.clone())
                }
                _ => None,
            };
            let mut portal =
                Portal::new(Statement::new(command, Vec::new()), Vec::new(), formats.unwrap_or_default());
            self.reader.start();
            if let Some(fields) = self.fields_of(&mut portal)? {
                self.socket.send(types::description(&fields, &portal.formats))?;
            }
            self.execute(&mut portal, None)?;
        }
        Ok(())
    }

    fn fail(&mut self, failure: Failure) -> Outcome<()> {
        let failure = if failure.code == code::QUERY_CANCELED { self.reader.watch.reason() } else { failure };
        if failure.is_fatal {
            return Err(failure);
        }
        match self.reader.transaction.is_explicit() {
            true => self.reader.transaction.status = TransactionStatus::Error,
            false => self.end_transaction(false),
        }
        self.awaits_sync = true;
        self.socket.report(failure)
    }

    fn end_transaction(&mut self, commits: bool) {
        self.reader.transaction.end(commits);
        self.portals.0.retain(|_, portal| portal.outlasts_transaction);
    }

    fn be_ready(&mut self) -> Outcome<()> {
        self.awaits_sync = false;
        if !self.reader.transaction.is_explicit() {
            self.end_transaction(true);
        }
        let settings = &self.reader.transaction.settings;
        if !self.reported.as_ref().is_some_and(|known| Arc::ptr_eq(known, settings)) {
            let known = self.reported.replace(settings.clone());
            for (name, value) in settings.reported() {
                if known.as_ref().is_none_or(|known| known.get(&name.to_lowercase()) != Some(value)) {
                    self.socket.send(ParameterStatus::new(name.to_owned(), value.to_owned()))?;
                }
            }
        }
        self.socket.send(ReadyForQuery::new(self.reader.transaction.status))?;
        self.socket.flush()
    }
}
