//! A database's order of text.
//!
//! The engine sorts text by its bytes. So wherever a query sorts or compares text that has a collation, the binder puts in its
//! place the *collation key*, a text whose bytes sort as the collation says. Nothing after the binder knows of collations.

use std::{
    cmp::Ordering,
    fmt,
    sync::{Arc, LazyLock},
};

use base64::{
    Engine,
    alphabet::Alphabet,
    engine::{GeneralPurpose, general_purpose::NO_PAD},
};
use serde::{Deserialize, Serialize};

use super::{Expr, Node, Operation, datum::Datum, witnesses::Witnesses};
use crate::{
    base::error::Result,
    value::{Type, Value},
};

/// The name of a key of an index starts so if it is a collation key, and each of its values with [`KEY_MARK`].
pub(crate) const KEY_NAME: &str = "collation_key(";
pub(crate) const KEY_MARK: char = '#';

pub(crate) struct Collation {
    pub traits: Traits,
    pub order: Order,
    /// That of the text which it does not reach.
    pub otherwise: Option<Arc<Collation>>,
    /// Who is asked whether the keys sort as they should, unless that is sure.
    pub judge: Option<Box<Judge>>,
    pub witnesses: Witnesses,
    /// What it can be made again from, if it is a database's.
    pub description: Option<String>,
}

/// Says how each text but the last compares with the next.
pub(crate) type Judge = dyn Fn(&[String]) -> Result<Vec<Ordering>> + Send + Sync;

/// What a collation does besides sorting.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Traits {
    pub name: String,
    /// Whether texts that differ can be equal.
    pub is_loose: bool,
    /// Where two meet, the higher wins, and else the left.
    pub precedence: u8,
    pub letters: Letters,
    pub reach: Reach,
    /// For `character(n)`, whose values arrive without the spaces that pad them.
    pub padded_length: Option<i64>,
}

pub(crate) enum Order {
    Bytes,
    Keys(Box<dyn Keys>),
    /// Values are in the usual spelling, but a constant may have another. MariaDB sorts their fields in an order of its own.
    Uuid {
        sorts_by_bytes: bool,
    },
    /// One that joindex lacks.
    Unknown,
}

pub(crate) trait Keys: Send + Sync {
    /// Appends bytes that sort as the text does. The problem is in words.
    fn push_key(&self, text: &str, key: &mut Vec<u8>) -> Result<(), String>;

    /// For `LIKE` under a loose collation: the text with one character for all that are equal to it.
    fn folded(&self, text: &str) -> Result<String, String> {
        Ok(text.to_owned())
    }
}

/// Which letters `lower` and `upper` change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Letters {
    Ascii,
    /// All, each to one.
    #[default]
    Simple,
    /// All, and `ß` to `SS`.
    Full,
}

/// How far a column's collation goes with its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Reach {
    /// Only to `ORDER BY`, as that of an enum in MySQL.
    #[cfg_attr(not(feature = "mysql"), allow(dead_code))]
    Sorting,
    /// To comparisons too, as in SQLite.
    Column,
    /// Through `CASE` and its like too, as that of a type in PostgreSQL.
    Choices,
    /// To any text that is made of them.
    #[default]
    Functions,
}

/// The collation that an expression has, and why.
#[derive(Clone, Debug)]
pub(crate) struct Collated {
    pub collation: Arc<Collation>,
    /// Whether the query names it.
    pub is_explicit: bool,
    /// The numbers of the stored table and of the column that has all the expression's values, if one has.
    pub origin: Option<(usize, usize)>,
}

/// The operation that makes of a text what stands for it under a collation.
#[derive(Clone, Debug)]
pub(crate) struct Collating {
    pub collation: Arc<Collation>,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The key meets only others of the same expression, whose origin this is.
    Sorting(Option<(usize, usize)>),
    Comparing,
    /// It gives the folded text, and no key.
    Matching,
}

impl Collation {
    /// One that sorts by bytes.
    pub(crate) fn plain(traits: Traits) -> Self {
        Self {
            traits,
            order: Order::Bytes,
            otherwise: None,
            judge: None,
            witnesses: Witnesses::default(),
            description: None,
        }
    }

    /// Notes the text for the judge.
    pub(crate) fn key(&self, text: &str) -> Result<String, String> {
        // These digits ascend, and a space comes before all, so the spelling sorts as the bytes do.
        static DIGITS: LazyLock<GeneralPurpose> = LazyLock::new(|| {
            let digits = Alphabet::new("-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz");
            GeneralPurpose::new(&digits.expect("they are 64 different ones"), NO_PAD)
        });
        let Order::Keys(keys) = &self.order else { return Ok(text.to_owned()) };
        let mut bytes = Vec::with_capacity(4 * text.len() + 8);
        keys.push_key(text, &mut bytes)?;
        let mut key = String::with_capacity(2 * bytes.len() + text.len());
        key.push(KEY_MARK);
        DIGITS.encode_string(bytes, &mut key);
        key.push(' ');
        if !self.traits.is_loose {
            key.push_str(text);
        }
        if self.judge.is_some() {
            self.witnesses
                .note(&key, text)
                .map_err(|cause| format!("cannot write a temporary file: {cause}"))?;
        }
        Ok(key)
    }

    /// Whether each text comes before the next. They are all noted for the judge.
    pub(crate) fn ascend<'t>(&self, texts: impl Iterator<Item = &'t str>) -> Result<bool, String> {
        Ok(texts.map(|text| self.key(text)).collect::<Result<Vec<_>, _>>()?.is_sorted_by(|a, b| a < b))
    }
}

/// The text that a key was made of, unless its collation is loose.
pub(crate) fn text_of_key(key: &str) -> Option<&str> {
    key.strip_prefix(KEY_MARK)?.split_once(' ').map(|(_, text)| text)
}

/// Public types that hold expressions promise this. All that changes in it is behind locks.
impl std::panic::RefUnwindSafe for Collation {}

impl fmt::Debug for Collation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.traits.name)
    }
}

impl Collated {
    pub(crate) fn implicit(collation: Arc<Collation>) -> Self {
        Self { collation, is_explicit: false, origin: None }
    }

    /// What is left of it so far from its column.
    pub(crate) fn reaching(self, reach: Reach) -> Option<Self> {
        if self.is_explicit || self.collation.traits.reach >= reach {
            return Some(self);
        }
        Self::implicit(self.collation.otherwise.clone()?).reaching(reach)
    }

    /// The one that wins where these meet.
    pub(crate) fn strongest(all: impl IntoIterator<Item = Self>) -> Option<Self> {
        let strength = |own: &Self| (own.is_explicit, own.collation.traits.precedence);
        let strongest =
            all.into_iter().reduce(|best, own| if strength(&own) > strength(&best) { own } else { best });
        Some(Self { origin: None, ..strongest? })
    }
}

impl Collating {
    pub(super) fn apply(&self, value: Value<'_>) -> Result<Datum<'static>, String> {
        match (value, self.purpose, &self.collation.order) {
            (Value::Text(text), Purpose::Matching, Order::Keys(keys)) => keys.folded(text).map(Datum::Text),
            (Value::Text(text), ..) => self.collation.key(text).map(Datum::Text),
            _ => Ok(Datum::NULL),
        }
    }
}

impl PartialEq for Collating {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.collation, &other.collation) && self.purpose == other.purpose
    }
}

impl<L: Copy + Ord> Expr<L> {
    pub(crate) fn with_collation(mut self, collated: Option<Collated>) -> Self {
        self.collated = collated.map(Arc::new);
        self
    }

    /// Its own, or that of the text which it is made of. It needs no types.
    pub(crate) fn collation(&self) -> Option<Collated> {
        if let Some(own) = &self.collated {
            return Some(Collated::clone(own));
        }
        let reach = match (self.operation()?, self.as_call()) {
            (Operation::Case | Operation::Coalesce, _) | (_, Some(("nullif" | "least" | "greatest", _))) => {
                Reach::Choices
            }
            _ => Reach::Functions,
        };
        let passed_on = self.arguments.iter().enumerate().filter(|&(at, _)| self.passes_on(at));
        Collated::strongest(passed_on.filter_map(|(_, argument)| argument.collation()?.reaching(reach)))
    }

    /// Whether it is text, whatever types its columns have.
    pub(crate) fn is_surely_text(&self) -> bool {
        match &self.node {
            Node::Operation(Operation::Cast(cast)) => cast.to == Type::Text,
            Node::Operation(Operation::Call(callee)) if callee.function.always_returns_text() => true,
            Node::Operation(_) => {
                let choices = self.arguments.iter().enumerate().filter(|&(at, _)| self.passes_on(at));
                let mut choices =
                    choices.filter(|(_, own)| own.as_constant() != Some(Value::Null)).peekable();
                choices.peek().is_some() && choices.all(|(_, own)| own.is_surely_text())
            }
            _ => self.literal_text().is_some(),
        }
    }
}
