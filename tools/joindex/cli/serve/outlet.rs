//! Where a reply is written. It starts small, and becomes a stream of pieces if it grows.
//!
//! | the work is tried | and is given up, to be done again, if |
//! |---|---|
//! | at once, on the connection's thread, if it looks quick | its reply is not small |
//! | on a thread of its own, in its turn | its reply is not small, and no seat is free |
//! | there again, once it has a seat | never |

use std::{
    mem::take,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use http_body_util::{Either, Full};
use hyper::{StatusCode, body::Bytes, header::HeaderName};
use tokio::{
    runtime::Handle,
    sync::{Semaphore, mpsc, oneshot},
    time::timeout,
};

use super::{
    capacity::{
        PIECE_BYTES, Permit, SEAT_BYTES, SEATS, SMALL_BYTES, TURNS_OF_ROWS, on_a_shared_thread, one_of,
        room_for, room_for_a_result,
    },
    failure::{Failure, Outcome},
    reply::{JSON, Pieces, Reply},
    watchdog::{Client, Watchdog},
};

pub(super) struct Outlet {
    pub content_type: &'static str,
    pub headers: Vec<(HeaderName, String)>,
    /// What has been written, and not yet sent.
    pub piece: Vec<u8>,
    most_bytes: usize,
    /// There is none on the thread of a connection, which must not wait.
    worker: Option<Worker>,
}

struct Worker {
    watchdog: Arc<Watchdog>,
    /// It has one while it works, and none while it waits.
    turn: Option<Permit>,
    /// What stands for the memory of a large result.
    held: Option<Permit>,
    /// It has one from when the reply is no longer small.
    seat: Option<Permit>,
    /// For the piece that is being written, unless that is still small.
    room: Option<Permit>,
    /// Until the head is sent, where that goes, and the other end of `pieces`.
    head: Option<(oneshot::Sender<Outcome<Reply>>, Pieces)>,
    pieces: mpsc::Sender<Option<Bytes>>,
}

/// Its room is free again once the connection has taken its last byte.
struct Piece {
    bytes: Vec<u8>,
    _room: Option<Permit>,
}

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Returns as soon as the head of the reply is known.
pub(super) async fn deliver(
    looks_quick: bool,
    turns: &'static Semaphore,
    watchdog: Watchdog,
    work: impl Fn(&mut Outlet) -> Outcome + Send + Sync + 'static,
) -> Outcome<Reply> {
    if looks_quick {
        let mut outlet = Outlet::new(None);
        match outlet.run(&work) {
            Err(Failure::MustWait) => {}
            outcome => return outcome.map(|()| outlet.whole_reply(None)),
        }
    }
    let (work, watchdog, mut seat) = (Arc::new(work), Arc::new(watchdog), None);
    let in_time = |pool| timeout(watchdog.time_left(), one_of(pool));
    loop {
        let turn = in_time(turns).await.map_err(|_| Failure::stopped())?;
        let ((head, reply), (pieces, body)) = (oneshot::channel(), mpsc::channel(1));
        let worker = Worker {
            watchdog: watchdog.clone(),
            turn: Some(turn),
            held: None,
            seat: seat.take(),
            room: None,
            head: Some((head, Pieces(body))),
            pieces,
        };
        let work = work.clone();
        tokio::task::spawn_blocking(move || {
            let mut outlet = Outlet::new(Some(worker));
            let outcome = outlet.run(&*work);
            outlet.finish(outcome);
        });
        match reply.await.unwrap_or_else(|_| Err(bug())) {
            Err(Failure::MustWait) => seat = Some(in_time(&SEATS).await.map_err(|_| Failure::stopped())?),
            outcome => return outcome,
        }
    }
}

fn bug() -> Failure {
    Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "this is a bug in joindex")
}

impl Outlet {
    fn new(worker: Option<Worker>) -> Self {
        // A thread keeps memory for each size that it has grown a piece through.
        let piece = Vec::with_capacity(if worker.is_some() { SMALL_BYTES } else { 4096 });
        Self { content_type: JSON, headers: Vec::new(), piece, most_bytes: SMALL_BYTES, worker }
    }

    /// Writes what is too short to need room of its own.
    pub(super) fn write(&mut self, text: &str) {
        self.piece.extend_from_slice(text.as_bytes());
    }

    /// How much more fits the piece.
    pub(super) fn room_left(&self) -> usize {
        self.most_bytes.saturating_sub(self.piece.len())
    }

    /// Sends the piece if it has had room, and waits until at least so many more bytes fit.
    pub(super) fn make_room(&mut self, bytes: usize) -> Outcome {
        if self.seated()?.room.is_some() {
            self.send_piece()?;
        }
        self.most_bytes = self.piece.len() + bytes.max(PIECE_BYTES);
        let most_bytes = self.most_bytes;
        self.seated()?.wait_for_room(most_bytes)
    }

    /// Lets `write` add to the piece. It must not wait.
    pub(super) fn fill<T: Send>(&mut self, write: impl FnOnce(&mut Self) -> T + Send) -> T {
        if self.worker.as_ref().is_none_or(|worker| worker.room.is_none()) {
            return write(self);
        }
        on_a_shared_thread(|| {
            self.piece.reserve_exact(self.room_left());
            write(self)
        })
    }

    /// It may not on the thread of a connection.
    pub(super) fn may_wait(&self) -> bool {
        self.worker.is_some()
    }

    /// There is one if it may wait.
    pub(super) fn watchdog(&self) -> Option<Arc<Watchdog>> {
        self.worker.as_ref().map(|worker| worker.watchdog.clone())
    }

    /// Says that the reply holds so much memory until it is sent.
    pub(super) fn hold(&mut self, bytes: u64) {
        if let Some(worker) = &mut self.worker
            && bytes > SEAT_BYTES
        {
            // A query's turn comes with a share of the memory.
            worker.held = room_for_a_result(bytes).or_else(|| worker.turn.take());
        }
    }

    /// Fails once the time is up or the client has gone. The content type and the headers must be set by now.
    pub(super) fn keep_going(&mut self) -> Outcome {
        let Some(Worker { watchdog, head, .. }) = &self.worker else { return Ok(()) };
        match watchdog.look() {
            Client::Lost => Err(Failure::stopped()),
            // Only a write tells whether it still reads.
            Client::Silent if head.is_some() => self.send_head(),
            _ => Ok(()),
        }
    }

    fn run(&mut self, work: &dyn Fn(&mut Self) -> Outcome) -> Outcome {
        catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|_| Err(bug()))
    }

    fn seated(&mut self) -> Outcome<&mut Worker> {
        let worker = self.worker.as_mut().ok_or(Failure::MustWait)?;
        if worker.seat.is_none() {
            worker.seat = Some(SEATS.try_acquire().map_err(|_| Failure::MustWait)?);
        }
        Ok(worker)
    }

    fn take_piece(&mut self, room: Option<Permit>) -> Bytes {
        Bytes::from_owner(Piece { bytes: take(&mut self.piece), _room: room })
    }

    fn reply(&mut self, body: Either<Full<Bytes>, Pieces>) -> Reply {
        Reply {
            status: StatusCode::OK,
            content_type: self.content_type,
            headers: take(&mut self.headers),
            body,
        }
    }

    fn whole_reply(&mut self, room: Option<Permit>) -> Reply {
        let body = Full::new(self.take_piece(room));
        self.reply(Either::Left(body))
    }

    fn send_head(&mut self) -> Outcome {
        let Some((head, body)) = self.seated()?.head.take() else { return Ok(()) };
        head.send(Ok(self.reply(Either::Right(body)))).map_err(|_| Failure::stopped())
    }

    fn send_piece(&mut self) -> Outcome {
        self.send_head()?;
        let room = self.seated()?.room.take();
        let piece = self.take_piece(room);
        self.seated()?.send(Some(piece))
    }

    fn finish(mut self, outcome: Outcome) {
        let Some(worker) = &mut self.worker else { return };
        // A client that has gone is no failure of the server.
        if let Some((head, _)) = worker.head.take() {
            let room = worker.room.take();
            let _ = head.send(outcome.map(|()| self.whole_reply(room)));
        } else {
            let _ = outcome.and_then(|()| self.send_piece()).and_then(|()| self.seated()?.send(None));
        }
    }
}

impl Worker {
    /// A wait takes no turn, and none of a query's time.
    fn wait<T>(&mut self, event: impl Future<Output = T>) -> T {
        self.turn = None;
        self.watchdog.excusing(|| Handle::current().block_on(event))
    }

    fn send(&mut self, piece: Option<Bytes>) -> Outcome {
        let pieces = self.pieces.clone();
        self.wait(pieces.send(piece)).map_err(|_| Failure::stopped())
    }

    /// It first waits for the client to take the last piece, so that a slow one does not hold room ahead.
    fn wait_for_room(&mut self, bytes: usize) -> Outcome {
        let pieces = self.pieces.clone();
        self.wait(pieces.reserve()).map_err(|_| Failure::stopped())?;
        self.room = Some(self.wait(room_for(bytes)));
        self.turn = Some(self.wait(one_of(&TURNS_OF_ROWS)));
        Ok(())
    }
}
