//! The collations of a database, and how each makes keys.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use super::{
    session::Session,
    sorting::{Description, Sorting},
    weights::Weights,
};
use crate::{
    base::text::quoted,
    value::expr::collation::{Collation, Judge, Keys, Order},
};

/// Equal descriptions give one collation, so that its keys are known to compare.
#[derive(Debug)]
pub(crate) struct Collations {
    session: Option<Arc<Session>>,
    known: Mutex<Vec<(Description, Arc<Collation>)>>,
}

impl Collations {
    pub(super) fn new(session: Arc<Session>) -> Self {
        Self { session: Some(session), known: Mutex::default() }
    }

    /// These have no judge, and one whose weights a database would tell has no order.
    pub(crate) fn without_database() -> Self {
        Self { session: None, known: Mutex::default() }
    }

    /// The one that has this [`Collation::description`].
    pub(crate) fn described(&self, json: &str) -> Option<Arc<Collation>> {
        serde_json::from_str(json).ok().map(|description| self.get(&description))
    }

    pub(super) fn get(&self, description: &Description) -> Arc<Collation> {
        let otherwise = description.otherwise.as_ref().map(|own| self.get(own));
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, collation)) = known.iter().find(|(own, _)| own == description) {
            return collation.clone();
        }
        let order = match description.sorting {
            Sorting::Bytes => Order::Bytes,
            Sorting::Uuid { sorts_by_bytes } => Order::Uuid { sorts_by_bytes },
            ref other => self.keys(other, description).map_or(Order::Unknown, Order::Keys),
        };
        let judge = description.sql.clone().zip(self.session.clone()).map(|(sql, session)| {
            let is_lowercased = matches!(description.sorting, Sorting::Lowercased(_));
            let sql = if is_lowercased { format!("lower({sql})") } else { sql };
            Box::new(move |texts: &[String]| session.run(|driver| driver.compare_neighbours(&sql, texts)))
                as Box<Judge>
        });
        let collation = Arc::new(Collation {
            order,
            otherwise,
            judge,
            description: serde_json::to_string(description).ok(),
            ..Collation::plain(description.traits.clone())
        });
        known.push((description.clone(), collation.clone()));
        collation
    }

    fn keys(&self, sorting: &Sorting, description: &Description) -> Option<Box<dyn Keys>> {
        Some(match sorting {
            Sorting::Bytes | Sorting::CodePoints => {
                Box::new(Respelled { respell: str::to_owned, inner: None })
            }
            Sorting::AsciiLowercased => Box::new(Respelled { respell: str::to_ascii_lowercase, inner: None }),
            Sorting::Trimmed => {
                Box::new(Respelled { respell: |text| text.trim_end_matches(' ').to_owned(), inner: None })
            }
            Sorting::Lowercased(inner) => Box::new(Respelled {
                respell: str::to_lowercase,
                inner: Some(self.keys(inner, description)?),
            }),
            Sorting::Labels(labels) => Box::new(Labels(labels.iter().cloned().zip(0..).collect())),
            Sorting::Weights => Box::new(Weights::new(self.session.clone()?, description.sql.clone()?)),
            #[cfg(feature = "postgres")]
            Sorting::Icu(locale) => Box::new(super::icu::Icu::new(locale)?),
            #[cfg(feature = "postgres")]
            Sorting::Glibc(locale) => Box::new(super::icu::LikeGlibc::new(locale)?),
            _ => return None,
        })
    }
}

/// The order of another spelling of each text. With no `inner` order, it is that of bytes.
struct Respelled {
    respell: fn(&str) -> String,
    inner: Option<Box<dyn Keys>>,
}

impl Keys for Respelled {
    fn push_key(&self, text: &str, key: &mut Vec<u8>) -> Result<(), String> {
        let text = (self.respell)(text);
        let Some(inner) = &self.inner else {
            key.extend(text.bytes());
            return Ok(());
        };
        // Texts that the inner order ties are still told apart.
        inner.push_key(&text, key).map(|()| key.extend([0].into_iter().chain(text.bytes())))
    }

    fn folded(&self, text: &str) -> Result<String, String> {
        Ok((self.respell)(text))
    }
}

struct Labels(HashMap<String, u32>);

impl Keys for Labels {
    fn push_key(&self, text: &str, key: &mut Vec<u8>) -> Result<(), String> {
        let place = self.0.get(text).ok_or_else(|| format!("{} is no value of the enum", quoted(text)))?;
        key.extend(place.to_be_bytes());
        Ok(())
    }
}
