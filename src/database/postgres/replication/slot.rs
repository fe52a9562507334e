//! A temporary slot, and the connection that it lasts as long as.

use std::{
    hash::{BuildHasher, RandomState},
    io,
    time::{Duration, Instant},
};

use bytes::{Buf, BufMut, Bytes};
use postgres_protocol::message::frontend;

use super::{
    logging_in::log_in,
    messages::Lsn,
    socket::{Socket, lost, malformed},
};
use crate::{
    base::work::observer::Observer,
    database::{
        driver::identifier,
        postgres::{DIALECT, connection::Connection},
    },
};

/// So often the server is told what it may forget, and asked for a sign of life.
const REPORTING_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_SILENCE: Duration = Duration::from_secs(120);

pub(super) struct Slot {
    socket: Socket,
    name: String,
    /// It shows just the transactions whose commits lie before `start`. Others can take it until the slot is started or dropped.
    pub snapshot: String,
    pub start: Lsn,
    /// All before it has been received.
    pub position: Lsn,
    reported: Instant,
    heard: Instant,
}

impl Slot {
    /// It waits for each transaction that is writing to end. If one takes longer than `patience`, it fails as busy.
    pub(super) fn create(
        beside: &Connection,
        patience: Duration,
        observer: &dyn Observer,
    ) -> io::Result<Self> {
        let mut socket = Socket::open(&beside.config, &beside.tls)?;
        let process = log_in(&mut socket, &beside.config, patience)?;
        let name = format!("joindex_{:016x}", RandomState::new().hash_one(process));
        let command =
            format!("CREATE_REPLICATION_SLOT {name} TEMPORARY LOGICAL pgoutput (SNAPSHOT 'export')");
        socket.send(|out| frontend::query(&command, out))?;
        let (mut row, mut checked) = (None, Instant::now());
        loop {
            match socket.receive()? {
                Some((b'D', body)) => row = start_and_snapshot(&body),
                Some((b'Z', _)) => break,
                // While it waits, the server would not notice that the connection has closed.
                None if observer.is_cancelled() => {
                    let _ = beside.rows("SELECT pg_terminate_backend($1)", &[&process]);
                    return Err(lost());
                }
                None if checked.elapsed() > REPORTING_INTERVAL => {
                    checked = beside.execute("").map(|()| Instant::now()).map_err(|_| lost())?
                }
                _ => {}
            }
        }
        let ((start, snapshot), now) = (row.ok_or_else(malformed)?, Instant::now());
        Ok(Self { socket, name, snapshot, start, position: start, reported: now, heard: now })
    }

    pub(super) fn start_streaming(&mut self, publications: &[String]) -> io::Result<()> {
        let names = Vec::from_iter(publications.iter().map(|name| identifier(name, DIALECT))).join(",");
        let command = format!(
            "START_REPLICATION SLOT {} LOGICAL 0/0 (proto_version '1', binary 'true', publication_names '{}')",
            self.name,
            names.replace('\'', "''")
        );
        self.socket.send(|out| frontend::query(&command, out))
    }

    /// The next message of `pgoutput`. It returns `None` now and then, and whenever the server has moved the position on.
    pub(super) fn next(&mut self) -> io::Result<Option<Bytes>> {
        /// Two places in the log and a time, which are not needed.
        const BEFORE_A_MESSAGE: usize = 24;
        if self.reported.elapsed() > REPORTING_INTERVAL {
            self.report(true)?;
        }
        let Some((kind, mut body)) = self.socket.receive()? else {
            return if self.heard.elapsed() > LONGEST_SILENCE { Err(lost()) } else { Ok(None) };
        };
        self.heard = Instant::now();
        match (kind, body.try_get_u8()) {
            (b'd', Ok(b'w')) if body.len() >= BEFORE_A_MESSAGE => {
                return Ok(Some(body.slice(BEFORE_A_MESSAGE..)));
            }
            (b'd', Ok(b'k')) => {
                let (position, _time) = (body.try_get_u64()?, body.try_get_i64()?);
                self.position = self.position.max(position);
                if body.try_get_u8()? != 0 {
                    self.report(false)?;
                }
            }
            (b'd', _) => return Err(malformed()),
            (b'c' | b'C' | b'Z', _) => return Err(io::Error::other("the server is shutting down")),
            _ => {}
        }
        Ok(None)
    }

    /// What has been received counts as done, for the slot is never read from again.
    fn report(&mut self, wants_a_reply: bool) -> io::Result<()> {
        let (mut status, no_time) = (vec![b'r'], 0);
        [self.position, self.position, self.position, no_time]
            .into_iter()
            .for_each(|own| status.put_u64(own));
        status.push(wants_a_reply.into());
        self.reported = Instant::now();
        self.socket.send(|out| frontend::CopyData::new(&status[..]).map(|data| data.write(out)))
    }
}

/// The row has the slot's name, then its start, such as `0/16B3748`, and then the snapshot.
fn start_and_snapshot(mut row: &[u8]) -> Option<(Lsn, String)> {
    row.try_get_u16().ok()?;
    let mut field = || {
        let len = row.try_get_u32().ok()? as usize;
        str::from_utf8(row.split_off(..len)?).ok()
    };
    let (_name, (high, low), snapshot) = (field()?, field()?.split_once('/')?, field()?);
    let [high, low] = [high, low].map(|half| u32::from_str_radix(half, 16).map(Lsn::from));
    Some((high.ok()? << 32 | low.ok()?, snapshot.to_owned()))
}
