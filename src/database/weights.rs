//! A collation in which each character has its weights, whatever stands around it. MySQL tells them when it is asked.

use std::{
    cmp::Ordering,
    collections::HashMap,
    sync::{Arc, Mutex, OnceLock, PoisonError},
};

use super::{driver::CHARACTERS_A_BLOCK, session::Session};
use crate::value::expr::collation::Keys;

type Fetched<T> = OnceLock<Result<T, String>>;

pub(super) struct Weights {
    session: Arc<Session>,
    sql: String,
    /// Each is fetched when a text first has one of its characters.
    blocks: Vec<Fetched<Vec<Vec<u8>>>>,
    /// Whether a text is compared as if spaces followed it.
    is_padded: Fetched<bool>,
    /// The character that stands for all of some weights in a pattern.
    representatives: Mutex<HashMap<Vec<u8>, char>>,
}

impl Weights {
    pub(super) fn new(session: Arc<Session>, sql: String) -> Self {
        let blocks = (0..=char::MAX as u32 / CHARACTERS_A_BLOCK).map(|_| OnceLock::new()).collect();
        Self { session, sql, blocks, is_padded: OnceLock::new(), representatives: Mutex::default() }
    }

    #[inline]
    fn of(&self, character: char) -> Result<&[u8], String> {
        let (block, place) = (character as u32 / CHARACTERS_A_BLOCK, character as u32 % CHARACTERS_A_BLOCK);
        let fetch =
            || self.session.run(|driver| driver.weights(&self.sql, block)).map_err(|error| error.to_string());
        let weights = self.blocks[block as usize].get_or_init(fetch).as_ref()?;
        Ok(weights.get(place as usize).ok_or("the database did not weigh a character")?)
    }

    fn is_padded(&self) -> Result<bool, String> {
        let ask = || {
            self.session
                .run(|driver| driver.compare_neighbours(&self.sql, &["a".to_owned(), "a ".to_owned()]))
        };
        self.is_padded
            .get_or_init(|| {
                ask().map(|orders| orders == [Ordering::Equal]).map_err(|error| error.to_string())
            })
            .clone()
    }
}

impl Keys for Weights {
    fn push_key(&self, text: &str, key: &mut Vec<u8>) -> Result<(), String> {
        if !self.is_padded()? {
            return text.chars().try_for_each(|character| self.of(character).map(|own| key.extend(own)));
        }
        // After each space comes how the next other character compares with a space. The end is one more space, for all that pad it.
        let (space, mut spaces) = (self.of(' ')?, 0);
        for character in text.chars() {
            match self.of(character)? {
                [] => {}
                own if own == space => spaces += 1,
                own => {
                    for _ in 0..std::mem::take(&mut spaces) {
                        key.extend(space.iter().chain(&[if own < space { 0 } else { 2 }]));
                    }
                    key.extend(own);
                }
            }
        }
        key.extend(space.iter().chain(&[1]));
        Ok(())
    }

    fn folded(&self, text: &str) -> Result<String, String> {
        let mut known = self.representatives.lock().unwrap_or_else(PoisonError::into_inner);
        let representative = |character: char| match self.of(character)? {
            // What has a meaning in a pattern stands for itself alone.
            _ if "%_\\".contains(character) => Ok(character),
            weights if let Some(&first) = known.get(weights) => Ok(first),
            weights => Ok(*known.entry(weights.to_vec()).or_insert(character)),
        };
        text.chars().map(representative).collect()
    }
}
