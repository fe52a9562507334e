//! Whole messages, to and from one client, within the limits on their size and their time.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
    time::{Duration, Instant},
};

use bytes::{BufMut, BytesMut};
use pgwire::messages::{
    DecodeContext, Message, PgWireFrontendMessage, ProtocolVersion,
    response::{ErrorResponse, NoticeResponse},
};

use super::{
    failure::{Failure, Outcome, code},
    limits::{self, Limit},
};

/// So much is read at once, and gathered before it is sent.
const BUFFER_BYTES: usize = 1 << 16;

pub(super) struct Socket {
    stream: TcpStream,
    block: Box<[u8]>,
    received: BytesMut,
    unsent: BytesMut,
    /// Setting it is a call to the system, so it is set only when it changes.
    read_timeout: Duration,
    pub context: DecodeContext,
}

/// How long the first byte of a message may take, and what the client is told if it does not come.
pub(super) struct Patience {
    pub time: Duration,
    pub code: code,
}

impl Socket {
    pub(super) fn new(stream: TcpStream) -> Outcome<Self> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(limits::STALL))?;
        Ok(Self {
            stream,
            block: vec![0; BUFFER_BYTES].into(),
            received: BytesMut::new(),
            unsent: BytesMut::new(),
            read_timeout: Duration::ZERO,
            context: DecodeContext::new(ProtocolVersion::PROTOCOL3_0),
        })
    }

    /// A message of a connection that is starting. It must be whole by the deadline.
    pub(super) fn receive_by(&mut self, deadline: Instant) -> Outcome<PgWireFrontendMessage> {
        self.fill_with_message(&limits::STARTING_MESSAGE_BYTES, deadline)?;
        self.decode()
    }

    pub(super) fn receive(&mut self, patience: Patience) -> Outcome<PgWireFrontendMessage> {
        if self.received.is_empty() && !self.read(patience.time)? {
            return Err(Failure::new(
                patience.code,
                "the connection is closed, for it was idle for too long",
            )
            .fatal());
        }
        self.fill_with_message(&limits::MESSAGE_BYTES, Instant::now() + limits::STALL)?;
        self.decode()
    }

    fn fill_with_message(&mut self, limit: &Limit, deadline: Instant) -> Outcome<()> {
        // The first message has no byte for its kind.
        let start = usize::from(!self.context.awaiting_frontend_startup);
        loop {
            if let Some(&length) = self.received.get(start..).and_then(<[u8]>::first_chunk) {
                let length = u32::from_be_bytes(length) as usize;
                limit.check(length).map_err(Failure::fatal)?;
                if self.received.len() >= start + length {
                    return Ok(());
                }
            }
            if !self.read(deadline.saturating_duration_since(Instant::now()))? {
                return Err(Failure::violation("the client took too long to send its message").fatal());
            }
        }
    }

    /// Returns whether anything came in time.
    fn read(&mut self, timeout: Duration) -> Outcome<bool> {
        self.flush()?;
        if timeout.is_zero() {
            return Ok(false);
        }
        if std::mem::replace(&mut self.read_timeout, timeout) != timeout {
            self.stream.set_read_timeout(Some(timeout))?;
        }
        loop {
            match self.stream.read(&mut self.block) {
                Ok(0) => return Err(std::io::Error::from(ErrorKind::UnexpectedEof).into()),
                Ok(bytes) => break self.received.extend_from_slice(&self.block[..bytes]),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) if [ErrorKind::WouldBlock, ErrorKind::TimedOut].contains(&cause.kind()) => {
                    return Ok(false);
                }
                Err(cause) => return Err(cause.into()),
            }
        }
        Ok(true)
    }

    fn decode(&mut self) -> Outcome<PgWireFrontendMessage> {
        // The decoder would replace bytes that are no UTF-8, and so change the query.
        let texts = match self.received.first() {
            Some(b'Q') => 1,
            Some(b'P') => 2,
            _ => 0,
        };
        let mut fields = self.received.get(5..).unwrap_or_default().split(|&byte| byte == 0).take(texts);
        if !fields.all(|text| str::from_utf8(text).is_ok()) {
            return Err(Failure::new(code::CHARACTER_NOT_IN_REPERTOIRE, "the query is not UTF-8").fatal());
        }
        match PgWireFrontendMessage::decode(&mut self.received, &self.context) {
            Ok(Some(message)) => Ok(message),
            Ok(None) => Err(Failure::violation("the message is too short").fatal()),
            Err(cause) => Err(Failure::violation(format!("the message is malformed: {cause}")).fatal()),
        }
    }

    pub(super) fn send<M: Message>(&mut self, message: M) -> Outcome<()> {
        self.send_with(M::message_type(), |body| message.encode_body(body).map_err(Failure::violation))
    }

    /// A message whose body is written in place. If that fails, nothing of it is sent.
    pub(super) fn send_with(
        &mut self,
        kind: Option<u8>,
        write: impl FnOnce(&mut BytesMut) -> Outcome<()>,
    ) -> Outcome<()> {
        let before = self.unsent.len();
        self.unsent.put_slice(kind.as_slice());
        let start = self.unsent.len();
        self.unsent.put_i32(0);
        let too_long = |_| Failure::new(code::PROGRAM_LIMIT_EXCEEDED, "a row has more than 2 GiB");
        let length =
            write(&mut self.unsent).and_then(|()| i32::try_from(self.unsent.len() - start).map_err(too_long));
        let length = length.inspect_err(|_| self.unsent.truncate(before))?;
        self.unsent[start..start + 4].copy_from_slice(&length.to_be_bytes());
        if self.unsent.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    /// The reply to a request for encryption is this one byte.
    pub(super) fn refuse_encryption(&mut self) {
        self.unsent.put_u8(b'N');
    }

    pub(super) fn report(&mut self, failure: Failure) -> Outcome<()> {
        let severity = if failure.is_fatal { "FATAL" } else { "ERROR" };
        self.send(ErrorResponse::new(failure.fields(severity)))
    }

    pub(super) fn warn(&mut self, failure: Failure) -> Outcome<()> {
        self.send(NoticeResponse::new(failure.fields("WARNING")))
    }

    pub(super) fn flush(&mut self) -> Outcome<()> {
        self.stream.write_all(&self.unsent)?;
        if self.unsent.capacity() > 16 * BUFFER_BYTES {
            self.unsent = BytesMut::new();
        }
        self.unsent.clear();
        Ok(())
    }
}
