//! Whole messages to and from the server, with TLS if the ordinary connection has it.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    sync::Arc,
    time::Duration,
};

use bytes::{Buf, Bytes, BytesMut};
use postgres_protocol::message::frontend;
use rustls::{ClientConfig, ClientConnection, StreamOwned, pki_types::ServerName};
use tokio_postgres::{
    Config,
    config::{Host, SslMode},
};

use crate::database::postgres::connection::DEFAULT_TIMEOUT;

/// A read waits so long at most, so that its caller can stop.
const PATIENCE: Duration = Duration::from_millis(100);
const BYTES_A_READ: usize = 1 << 16;
/// Its kind, and a length that counts itself.
const HEADER_BYTES: usize = 5;

trait Stream: Read + Write + Send {}

impl<S: Read + Write + Send> Stream for S {}

pub(super) struct Socket {
    stream: Box<dyn Stream>,
    received: BytesMut,
    scratch: Box<[u8]>,
    /// The server's, if there is TLS.
    pub certificate: Option<Vec<u8>>,
}

impl Socket {
    pub(super) fn open(config: &Config, tls: &Arc<ClientConfig>) -> io::Result<Self> {
        let port = config.get_ports()[0];
        match &config.get_hosts()[0] {
            Host::Tcp(host) => over_tcp(host, port, config, tls),
            #[cfg(unix)]
            Host::Unix(folder) => {
                let stream =
                    std::os::unix::net::UnixStream::connect(folder.join(format!(".s.PGSQL.{port}")))?;
                stream.set_read_timeout(Some(PATIENCE)).map(|()| Self::new(stream, None))
            }
        }
    }

    fn new(stream: impl Stream + 'static, certificate: Option<Vec<u8>>) -> Self {
        Self {
            stream: Box::new(stream),
            received: BytesMut::new(),
            scratch: vec![0; BYTES_A_READ].into(),
            certificate,
        }
    }

    pub(super) fn send(&mut self, spell: impl FnOnce(&mut BytesMut) -> io::Result<()>) -> io::Result<()> {
        let mut message = BytesMut::new();
        spell(&mut message)?;
        self.stream.write_all(&message).and_then(|()| self.stream.flush())
    }

    /// The kind and the body of the next message, or `None` if none has come for a moment. An error of the server is returned as one.
    pub(super) fn receive(&mut self) -> io::Result<Option<(u8, Bytes)>> {
        loop {
            if let Some(&[kind, a, b, c, d]) = self.received.first_chunk()
                && let len = HEADER_BYTES.max(1 + u32::from_be_bytes([a, b, c, d]) as usize)
                && len <= self.received.len()
            {
                let mut body = self.received.split_to(len).freeze();
                body.advance(HEADER_BYTES);
                return if kind == b'E' { Err(error_in(&body)) } else { Ok(Some((kind, body))) };
            }
            match self.stream.read(&mut self.scratch) {
                Ok(0) => return Err(lost()),
                Ok(len) => self.received.extend_from_slice(&self.scratch[..len]),
                Err(cause) => {
                    return match cause.kind() {
                        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted => Ok(None),
                        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => Err(lost()),
                        _ => Err(cause),
                    };
                }
            }
        }
    }
}

/// The server is told, so that it logs no error.
impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.send(|out| {
            frontend::terminate(out);
            Ok(())
        });
    }
}

fn over_tcp(host: &str, port: u16, config: &Config, tls: &Arc<ClientConfig>) -> io::Result<Socket> {
    let timeout = config.get_connect_timeout().copied().unwrap_or(DEFAULT_TIMEOUT);
    let mut connected = Err(ErrorKind::NotFound.into());
    for address in (host, port).to_socket_addrs()? {
        connected = connected.or_else(|_: io::Error| TcpStream::connect_timeout(&address, timeout));
    }
    let mut stream = connected?;
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(timeout))?;
    stream.set_read_timeout(Some(timeout))?;
    if config.get_ssl_mode() == SslMode::Disable || !agrees_to_tls(&mut stream)? {
        if config.get_ssl_mode() == SslMode::Require {
            return Err(io::Error::other("the server does not support TLS"));
        }
        stream.set_read_timeout(Some(PATIENCE))?;
        return Ok(Socket::new(stream, None));
    }
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    let mut session = ClientConnection::new(tls.clone(), name).map_err(io::Error::other)?;
    while session.is_handshaking() {
        session.complete_io(&mut stream)?;
    }
    stream.set_read_timeout(Some(PATIENCE))?;
    let certificate = session.peer_certificates().and_then(<[_]>::first).map(|own| own.to_vec());
    Ok(Socket::new(StreamOwned::new(session, stream), certificate))
}

fn agrees_to_tls(stream: &mut TcpStream) -> io::Result<bool> {
    let (mut request, mut reply) = (BytesMut::new(), [0]);
    frontend::ssl_request(&mut request);
    stream.write_all(&request)?;
    stream.read_exact(&mut reply).map(|()| reply == *b"S")
}

/// Each field is a letter and a text. `M` is the message, `H` a hint, and `C` the code.
fn error_in(body: &[u8]) -> io::Error {
    const LOCK_NOT_AVAILABLE: &str = "55P03";
    let field = |letter: &[u8]| {
        body.split(|&byte| byte == 0).find_map(|own| own.strip_prefix(letter)).map(String::from_utf8_lossy)
    };
    let is_busy = field(b"C").is_some_and(|code| code == LOCK_NOT_AVAILABLE);
    let words = Vec::from_iter([field(b"M"), field(b"H")].into_iter().flatten()).join(". ");
    io::Error::new(if is_busy { ErrorKind::ResourceBusy } else { ErrorKind::Other }, words)
}

pub(super) fn lost() -> io::Error {
    io::Error::other("the connection was lost")
}

pub(super) fn malformed() -> io::Error {
    io::Error::other("a reply made no sense")
}
