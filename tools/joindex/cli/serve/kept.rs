//! Things that clients come back for, kept within some limits. What was used longest ago goes first.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

const MOST_ENTRIES: usize = 64;

pub(super) struct Kept<K, V> {
    most_bytes: u64,
    /// In the order of their last uses.
    entries: Mutex<Vec<Entry<K, V>>>,
}

struct Entry<K, V> {
    key: K,
    value: V,
    bytes: u64,
    used: Instant,
}

impl<K: PartialEq, V: Clone> Kept<K, V> {
    pub(super) fn new(most_bytes: u64) -> Self {
        Self { most_bytes, entries: Mutex::default() }
    }

    pub(super) fn get(&self, key: &K) -> Option<V> {
        let mut entries = self.entries();
        let at = entries.iter().position(|own| own.key == *key)?;
        let entry = Entry { used: Instant::now(), ..entries.remove(at) };
        entries.push_mut(entry).value.clone().into()
    }

    pub(super) fn keep(&self, key: K, value: V, bytes: u64) {
        if bytes > self.most_bytes {
            return;
        }
        let mut entries = self.entries();
        entries.retain(|own| own.key != key);
        entries.push(Entry { key, value, bytes, used: Instant::now() });
        while entries.len() > MOST_ENTRIES
            || entries.iter().map(|own| own.bytes).sum::<u64>() > self.most_bytes
        {
            entries.remove(0);
        }
    }

    /// `is_wanted` is also told for how long each has not been used.
    pub(super) fn retain(&self, is_wanted: impl Fn(&V, Duration) -> bool) {
        self.entries().retain(|own| is_wanted(&own.value, own.used.elapsed()));
    }

    fn entries(&self) -> MutexGuard<'_, Vec<Entry<K, V>>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_longest_ago_makes_room() {
        let kept = Kept::new(10);
        kept.keep('a', 1, 4);
        kept.keep('b', 2, 4);
        kept.get(&'a');
        kept.keep('c', 3, 4);
        kept.keep('d', 4, 11);
        assert_eq!(['a', 'b', 'c', 'd'].map(|key| kept.get(&key)), [Some(1), None, Some(3), None]);
    }
}
