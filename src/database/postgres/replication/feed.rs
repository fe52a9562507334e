//! The one slot of a database, and the thread that reads it for all subscriptions.

use std::{
    collections::HashMap,
    io,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
};

use super::{
    inbox::{Closed, Entry, Inbox},
    messages::{Message, Oid, Relation},
    slot::Slot,
    socket::malformed,
};

/// The feed of each database, for as long as it has subscriptions.
#[derive(Default)]
pub(crate) struct Feeds(Mutex<HashMap<String, Arc<Mutex<Weak<Feed>>>>>);

impl Feeds {
    /// Whoever subscribes holds its lock meanwhile, so that no second feed is started.
    pub(super) fn of(&self, database: String) -> Arc<Mutex<Weak<Feed>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(database).or_default().clone()
    }
}

pub(super) struct Feed {
    pub publications: Vec<String>,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    /// `None` once it has ended.
    inboxes: Mutex<Option<Vec<Weak<Inbox>>>>,
    is_unwanted: AtomicBool,
}

impl Feed {
    pub(super) fn start(mut slot: Slot, publications: Vec<String>, first: &Arc<Inbox>) -> io::Result<Self> {
        slot.start_streaming(&publications)?;
        let inboxes = Mutex::new(Some(vec![Arc::downgrade(first)]));
        let shared = Arc::new(Shared { inboxes, is_unwanted: false.into() });
        let own = shared.clone();
        let read = move || {
            if let Err(cause) = own.read(slot) {
                own.close(&Closed::Failed(cause.to_string()));
            }
        };
        Ok(Self { publications, shared, thread: Some(thread::Builder::new().spawn(read)?) })
    }

    /// Returns `false` if it has ended.
    pub(super) fn add(&self, inbox: &Arc<Inbox>) -> bool {
        self.shared.inboxes().as_mut().map(|all| all.push(Arc::downgrade(inbox))).is_some()
    }

    pub(super) fn close(&self, why: &'static str) {
        self.shared.close(&Closed::Outdated(why));
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.shared.is_unwanted.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn inboxes(&self) -> MutexGuard<'_, Option<Vec<Weak<Inbox>>>> {
        self.inboxes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn tell(&self, news: impl Fn(&Inbox)) {
        if let Some(all) = &mut *self.inboxes() {
            all.retain(|inbox| inbox.upgrade().map(|inbox| news(&inbox)).is_some());
        }
    }

    fn close(&self, why: &Closed) {
        self.is_unwanted.store(true, Relaxed);
        let all = self.inboxes().take().unwrap_or_default();
        all.iter().filter_map(Weak::upgrade).for_each(|inbox| inbox.close(why.clone()));
    }

    fn read(&self, mut slot: Slot) -> io::Result<()> {
        let mut relations: HashMap<Oid, Arc<Relation>> = HashMap::new();
        while !self.is_unwanted.load(Relaxed) {
            let Some(bytes) = slot.next()? else {
                self.tell(|inbox| inbox.advance(slot.position));
                continue;
            };
            match Message::parse(&bytes).ok_or_else(malformed)? {
                Message::Begin(commit) => self.tell(|inbox| inbox.begin(commit)),
                Message::Relation(table, relation) => drop(relations.insert(table, Arc::new(relation))),
                Message::Change(table, change) => {
                    let relation = relations.get(&table).ok_or_else(malformed)?;
                    self.tell(|inbox| {
                        inbox.add(table, || Entry::Change(table, relation.clone(), change.into()))
                    });
                }
                Message::Truncate(tables) => {
                    self.tell(|inbox| tables.iter().for_each(|&table| inbox.add(table, || Entry::Truncate)))
                }
                Message::Commit(end) => {
                    slot.position = slot.position.max(end);
                    self.tell(|inbox| inbox.commit(end));
                }
                Message::Other => {}
            }
        }
        Ok(())
    }
}
