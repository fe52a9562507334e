//! The values of one column, from a driver to a chunk.

use super::driver::{Failure, Outcome, Request, Rows, Values};
use crate::{
    base::work::limits,
    table::{
        chunk::{Chunk, Entries, Interner, NULL},
        source::BATCH_ROWS,
    },
    value::{
        Decimal, ItemType, Type, Value,
        expr::{datum::Datum, subtype::Subtype},
        list,
    },
};

pub(super) const TOO_MANY_DIGITS: &str =
    "a decimal holds 38 digits, with as many places as any value of its column has";

/// Only the calls that fit its type are made.
pub(super) struct Cells {
    value_type: Type,
    subtype: Option<Subtype>,
    /// A NULL repeats the one before, which keeps their range narrow.
    ordinals: Vec<i64>,
    null_rows: Vec<u32>,
    decimals: Vec<Option<Decimal>>,
    /// Those of the decimals in its lists.
    most_places: u8,
    texts: Interner,
    ids: Vec<u32>,
    /// Whether a batch had so few equal texts that these are not searched for any.
    has_varied_texts: bool,
}

impl Cells {
    pub(super) fn new(value_type: Type, subtype: Option<Subtype>) -> Self {
        let (ordinals, null_rows, decimals, texts, ids) = Default::default();
        Self {
            value_type,
            subtype,
            ordinals,
            null_rows,
            decimals,
            most_places: 0,
            texts,
            ids,
            has_varied_texts: false,
        }
    }

    /// For a column that the database is asked to spell, because `--type` reads it.
    pub(super) fn spelled() -> Self {
        Self::new(Type::Text, None)
    }

    #[inline]
    pub(super) fn value_type(&self) -> Type {
        self.value_type
    }

    #[inline]
    pub(super) fn push_null(&mut self) {
        match self.value_type {
            Type::Decimal { .. } => self.decimals.push(None),
            own if own.is_kept_as_text() => self.ids.push(NULL),
            _ => {
                self.null_rows.push(self.ordinals.len() as u32);
                self.ordinals.push(self.ordinals.last().copied().unwrap_or(0));
            }
        }
    }

    #[inline]
    pub(super) fn push_ordinal(&mut self, ordinal: i64) {
        self.ordinals.push(ordinal);
    }

    /// A value of its type. A decimal may have more places.
    #[inline]
    pub(super) fn push(&mut self, value: Value<'_>) -> Result<(), &'static str> {
        match (self.value_type, value) {
            (_, Value::Null) => self.push_null(),
            (Type::Decimal { .. }, _) => self.decimals.push(Some(value.as_decimal().ok_or(TOO_MANY_DIGITS)?)),
            (own, _) if own.is_kept_as_text() => {
                self.push_text(&value.kept().ok_or("the value is no text")?)?
            }
            (own, _) => self.push_ordinal(own.ordinal(&value).ok_or("the value is out of range")? as i64),
        }
        Ok(())
    }

    /// Decimals may have more places than its type, which then widens.
    pub(super) fn push_list(&mut self, items: &[Datum<'_>]) -> Result<(), &'static str> {
        let decimals = items
            .iter()
            .filter_map(|item| if let Value::Decimal(own) = item.value() { Some(own) } else { None });
        self.most_places = decimals.map(Decimal::scale).fold(self.most_places, u8::max);
        self.push_text(&list::spelled(items.iter().map(Datum::value)))
    }

    #[inline]
    pub(super) fn push_text(&mut self, text: &str) -> Result<(), &'static str> {
        if text.len() > limits::RECORD_BYTES.most {
            return Err("the value is over the limit of 64 MiB");
        }
        if self.has_varied_texts {
            self.ids.push(self.texts.strings.ends.len() as u32);
            self.texts.strings.push(text);
        } else {
            self.ids.push(self.texts.id(text));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn push_utf8(&mut self, bytes: &[u8]) -> Result<(), &'static str> {
        self.push_text(str::from_utf8(bytes).map_err(|_| "the text is not UTF-8")?)
    }

    /// Takes the values so far. On failure, returns the row of a decimal that does not fit.
    pub(super) fn take(&mut self) -> Result<Values, usize> {
        let (value_type, chunk) = match self.value_type {
            Type::Decimal { scale } => self.take_decimals(scale)?,
            Type::List(item) if let Type::Decimal { scale } = item.get() => {
                self.take_lists(scale.max(self.most_places))?
            }
            own if own.is_kept_as_text() => (own, self.take_texts()),
            own => (own, self.take_ordinals()),
        };
        Ok(Values { value_type, subtype: self.subtype, chunk })
    }

    fn take_ordinals(&mut self) -> Chunk {
        let mut chunk = Chunk::of_varied_integers(&self.ordinals);
        self.null_rows.drain(..).for_each(|row| chunk.ids[row as usize] = NULL);
        self.ordinals.clear();
        chunk
    }

    /// They have the most places that any has.
    fn take_decimals(&mut self, least_scale: u8) -> Result<(Type, Chunk), usize> {
        let scale = self.decimals.iter().flatten().map(|decimal| decimal.scale()).fold(least_scale, u8::max);
        let units = |(row, decimal): (usize, Option<Decimal>)| {
            decimal.map(|own| own.units_at(scale).ok_or(row)).transpose()
        };
        let ordinals = self.decimals.drain(..).enumerate().map(units).collect::<Result<Vec<_>, _>>()?;
        Ok((Type::Decimal { scale }, Chunk::of_ordinals(&ordinals)))
    }

    /// A list spells all its decimals with the places of its type.
    fn take_lists(&mut self, scale: u8) -> Result<(Type, Chunk), usize> {
        let to = ItemType::new(Type::Decimal { scale }).map_or(self.value_type, Type::List);
        let lists = self.take_texts().mapped(Type::Text, to, |list| {
            if let Value::Text(text) = list { to.read(text).ok_or(()) } else { Err(()) }
        });
        lists.map(|chunk| (to, chunk)).map_err(|(row, ())| row)
    }

    fn take_texts(&mut self) -> Chunk {
        let (mut texts, ids) = (std::mem::take(&mut self.texts).strings, std::mem::take(&mut self.ids));
        self.has_varied_texts |= ids.len() >= BATCH_ROWS && texts.ends.len() > ids.len() / 8 * 7;
        texts.text.shrink_to_fit();
        Chunk { entries: Entries::Texts(texts), ids }
    }
}

/// The batch that a scan is filling.
pub(super) struct Filling<'a> {
    pub columns: Vec<Cells>,
    /// Whether the whole scan passes through it, so that it knows the number of a row.
    pub counts_all_rows: bool,
    request: &'a Request<'a>,
    rows: usize,
    bytes: usize,
    rows_before: u64,
}

impl<'a> Filling<'a> {
    pub(super) fn new(request: &'a Request<'a>, columns: Vec<Cells>) -> Self {
        Self { columns, counts_all_rows: true, request, rows: 0, bytes: 0, rows_before: 0 }
    }

    /// The outcome of pushing a value of the current row.
    #[inline]
    pub(super) fn checked(&self, slot: usize, pushed: Result<(), &str>) -> Outcome<()> {
        pushed.map_err(|problem| self.misfit(self.rows, slot, problem))
    }

    fn misfit(&self, row: usize, slot: usize, problem: &str) -> Failure {
        self.request.misfit(self.counts_all_rows.then_some(self.rows_before + row as u64), slot, problem)
    }

    /// Counts a row of so many bytes, and says whether the batch is full.
    #[inline]
    pub(super) fn end_row(&mut self, bytes: usize) -> bool {
        self.rows += 1;
        self.bytes += bytes + self.columns.len() * size_of::<i64>();
        self.rows >= BATCH_ROWS || self.bytes >= self.request.batch_bytes
    }

    pub(super) fn take(&mut self) -> Outcome<Rows> {
        let taken = Vec::from_iter(self.columns.iter_mut().map(Cells::take));
        let columns = taken
            .into_iter()
            .enumerate()
            .map(|(slot, values)| values.map_err(|row| self.misfit(row, slot, TOO_MANY_DIGITS)));
        let rows = Rows { part: 0, count: self.rows, columns: columns.collect::<Outcome<_>>()? };
        (self.rows_before, self.rows, self.bytes) = (self.rows_before + self.rows as u64, 0, 0);
        Ok(rows)
    }
}
