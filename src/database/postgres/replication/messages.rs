//! Version 1 of the messages of `pgoutput`, with values in binary. Each function gives `None` for bytes that make no sense.

use bytes::Buf;

/// A place in the server's log.
pub(super) type Lsn = u64;
/// The number by which the server knows a table or a type.
pub(super) type Oid = u32;

pub(super) enum Message<'a> {
    /// Transactions come whole and in the order of their commits. This one's is here.
    Begin(Lsn),
    /// With where it ends.
    Commit(Lsn),
    /// It comes before the first change of a table, and again if that may have been altered.
    Relation(Oid, Relation),
    /// What [`Change::parse`] reads.
    Change(Oid, &'a [u8]),
    Truncate(Vec<Oid>),
    Other,
}

/// The columns of a table's changes.
pub(super) struct Relation {
    pub columns: Vec<SentColumn>,
}

pub(super) struct SentColumn {
    pub name: String,
    pub type_oid: Oid,
    /// Whether it is part of the table's replica identity, by which a change says which row it is of.
    pub identifies: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Sent<'a> {
    Null,
    /// A large value that an update has not changed.
    Omitted,
    Binary(&'a [u8]),
}

/// Only the identifying columns of `old` count.
pub(super) struct Change<'a> {
    pub old: Option<Vec<Sent<'a>>>,
    pub new: Option<Vec<Sent<'a>>>,
}

impl<'a> Message<'a> {
    pub(super) fn parse(all: &'a [u8]) -> Option<Self> {
        /// Some flags, and where it starts.
        const BEFORE_THE_END_OF_A_COMMIT: usize = 9;
        let (&kind, mut rest) = all.split_first()?;
        Some(match kind {
            b'B' => Self::Begin(rest.try_get_u64().ok()?),
            b'C' => Self::Commit(rest.get(BEFORE_THE_END_OF_A_COMMIT..)?.try_get_u64().ok()?),
            b'R' => Self::Relation(rest.try_get_u32().ok()?, Relation::parse(rest)?),
            b'I' | b'U' | b'D' => Self::Change(rest.try_get_u32().ok()?, all),
            b'T' => {
                let (count, _options) = (rest.try_get_u32().ok()?, rest.try_get_u8());
                Self::Truncate((0..count).map(|_| rest.try_get_u32().ok()).collect::<Option<_>>()?)
            }
            _ => Self::Other,
        })
    }
}

impl Relation {
    fn parse(mut rest: &[u8]) -> Option<Self> {
        let (_schema, _name, _kind_of_identity) = (text(&mut rest)?, text(&mut rest)?, rest.try_get_u8());
        let count = rest.try_get_u16().ok()?;
        let column = |_| {
            let (flags, name) = (rest.try_get_u8().ok()?, text(&mut rest)?);
            let (type_oid, _modifier) = (rest.try_get_u32().ok()?, rest.try_get_i32().ok()?);
            Some(SentColumn { name, type_oid, identifies: flags & 1 != 0 })
        };
        Some(Self { columns: (0..count).map(column).collect::<Option<_>>()? })
    }
}

impl<'a> Change<'a> {
    pub(super) fn parse(all: &'a [u8]) -> Option<Self> {
        let (&[kind, _, _, _, _], mut rest) = all.split_first_chunk()?;
        let mut change = Self { old: None, new: None };
        while let Ok(role) = rest.try_get_u8() {
            *(if role == b'N' { &mut change.new } else { &mut change.old }) = Some(tuple(&mut rest)?);
        }
        // An update that leaves the identity as it was does not repeat it.
        if kind == b'U' && change.old.is_none() {
            change.old.clone_from(&change.new);
        }
        Some(change)
    }
}

fn tuple<'a>(rest: &mut &'a [u8]) -> Option<Vec<Sent<'a>>> {
    let count = rest.try_get_u16().ok()?;
    let value = |_| match rest.try_get_u8().ok()? {
        b'n' => Some(Sent::Null),
        // A type with no binary form comes as text. No column of one is kept.
        kind @ (b'b' | b't') => {
            let len = rest.try_get_u32().ok()? as usize;
            rest.split_off(..len).map(|bytes| if kind == b'b' { Sent::Binary(bytes) } else { Sent::Omitted })
        }
        kind => (kind == b'u').then_some(Sent::Omitted),
    };
    (0..count).map(value).collect()
}

fn text(rest: &mut &[u8]) -> Option<String> {
    let with_end = rest.split_off(..=memchr::memchr(0, rest)?)?;
    Some(String::from_utf8_lossy(&with_end[..with_end.len() - 1]).into_owned())
}
