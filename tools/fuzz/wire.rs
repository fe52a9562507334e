//! Any messages to a server of PostgreSQL's protocol. A panic on any of its threads ends the run.
//!
//! The input is messages with the byte 0xff between them, each its kind and its body. If it starts with that byte, it is sent as it is.
#![no_main]

use std::{
    io::{self, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::LazyLock,
    time::Duration,
};

use joindex::{IfExists, Join, Session, Store, WireServer};

const STARTUP: &[u8] = b"\0\0\0\x11\0\x03\0\0user\0me\0\0";
const QUERY: &str = "SELECT n % 3 AS k, n, 'a' || n AS t, n / 4 AS f, DATE '2020-01-01' + n::int AS d FROM range(30) r (n) ORDER BY k, n";

static SERVER: LazyLock<SocketAddr> = LazyLock::new(|| {
    let store = Store::open("store").unwrap();
    Join::new(QUERY).build(&store, "t", IfExists::Replace).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let session = Session::new(store).with_options(|join| join.max_rows(2_000).threads(1));
    std::thread::spawn(|| WireServer::new(session).timeout(Duration::from_secs(1)).serve(listener));
    address
});

fn framed(input: &[u8]) -> Vec<u8> {
    let mut bytes = STARTUP.to_vec();
    for (&kind, body) in input.split(|&byte| byte == 0xff).filter_map(<[u8]>::split_first) {
        bytes.extend([&[kind], &(body.len() as u32 + 4).to_be_bytes()[..], body].concat());
    }
    bytes
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut client = TcpStream::connect(*SERVER).unwrap();
    let bytes = input.strip_prefix(b"\xff").map_or_else(|| framed(input), <[u8]>::to_vec);
    // The server may close the connection at any point.
    let _ = client.write_all(&bytes).and_then(|()| client.shutdown(Shutdown::Write));
    let _ = io::copy(&mut client, &mut io::sink());
});
