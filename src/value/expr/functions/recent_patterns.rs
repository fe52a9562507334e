//! Patterns that come from a column. Most such columns have few values, so each thread keeps those that it has compiled.

use std::{cell::RefCell, rc::Rc};

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use xxhash_rust::xxh3::Xxh3;

use super::{Call, Compile};
use crate::value::expr::pattern::Pattern;

/// With more, all are dropped. A compiled regular expression usually takes some tens of kilobytes.
const MOST_KEPT: usize = 256;

thread_local! {
    static KEPT: RefCell<HashMap<u128, Rc<Pattern>, RandomState>> = RefCell::default();
}

/// The pattern of a call to the function of this name, which depends on all arguments but the first.
pub(super) fn compiled(name: &str, compile: Compile, call: &Call<'_>) -> Result<Rc<Pattern>, String> {
    let mut hasher = Xxh3::new();
    for text in (1..call.arguments.len()).map(|at| call.text(at)).chain([name]) {
        hasher.update(text.as_bytes());
        // UTF-8 has no such byte.
        hasher.update(&[0xff]);
    }
    let key = hasher.digest128();
    KEPT.with_borrow_mut(|kept| {
        if let Some(pattern) = kept.get(&key) {
            return Ok(pattern.clone());
        }
        if kept.len() == MOST_KEPT {
            kept.clear();
        }
        Ok(kept.entry(key).or_insert(Rc::new(compile(call)?)).clone())
    })
}
