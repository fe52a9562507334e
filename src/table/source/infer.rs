//! Inferring the type of a column of text from all of its distinct cells.

use std::{
    borrow::Cow,
    sync::{Mutex, PoisonError},
};

use super::{
    CsvOptions,
    batch::{Batch, Cell, CsvHabits, Marking},
    reading::{Reading, is_missing},
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    table::{
        chunk::{Chunk, Entries, NULL},
        spill::Held,
    },
    value::{
        Decimal, Type,
        dates::{self, DateOrder, Moment},
        numeral::{Numeral, parse_boolean, parse_truth},
    },
};

/// A numeral with more digits or places than these is taken for a float's print.
const MOST_DECIMAL_DIGITS: usize = 18;
const MOST_DECIMAL_PLACES: usize = 9;
/// Integers of more digits do not all survive as floats.
const MOST_FLOAT_DIGITS: usize = 15;
pub(super) const CELLS_TO_JUDGE_TEXT: usize = 10_000;

/// Those of a format that has no delimiter. As where commas delimit, one within a number is no decimal mark without a flag.
static UNDELIMITED: CsvHabits = CsvHabits {
    comma_delimited: true,
    semicolon_delimited: false,
    decimal_commas: false,
    null_words: Vec::new(),
};

/// One column of the batches whose files give it no type.
pub(super) struct TextColumn<'a> {
    pub batches: Vec<&'a Batch<Held>>,
    pub slot: usize,
    pub name: &'a str,
    /// `table.column`, for `--type`.
    pub qualified: String,
    pub is_used_as_a_number: bool,
    pub is_used_as_a_truth: bool,
    /// Why a chunk that was spilled could not be read back. It then counts as empty, until [`Self::finish`].
    pub failure: Mutex<Option<Error>>,
}

#[derive(Default)]
pub(super) struct Finding<'a> {
    /// `None` if every cell is missing.
    pub value_type: Option<Type>,
    /// The reading that fits best, even if the column is text.
    pub reading: Reading<'a>,
    /// Why the column cannot be read as anything but text without a guess.
    pub doubt: Option<Error>,
    /// Why a column that looks like numbers or dates is text, or what was guessed of one that is not.
    pub warning: Option<String>,
}

impl<'a> TextColumn<'a> {
    pub(super) fn infer<'o>(&self, options: &'o CsvOptions) -> Finding<'o> {
        let finding = self.by_spelling(options);
        let is_asked_for = |own: Type| match own {
            Type::Boolean => false,
            _ => self.is_used_as_a_number || (own.is_temporal() && options.date_format.is_some()),
        };
        match (finding.value_type, self.cells().next()) {
            _ if !self.is_marked(Marking::Text) => finding,
            (Some(Type::Text), _) => finding,
            (Some(own), _) if is_asked_for(own) => finding,
            (Some(own), Some(cell)) if own != Type::Boolean => {
                let warning = format!(
                    "{}: {} is {} stored as text, so the column stays text, and sorts as text; --type {}={own} reads it",
                    self.find(&cell),
                    quoted(&cell),
                    own.in_words(),
                    self.qualified
                );
                Finding { value_type: Some(Type::Text), warning: Some(warning), ..finding }
            }
            _ => Finding { value_type: Some(Type::Text), ..finding },
        }
    }

    fn by_spelling<'o>(&self, options: &'o CsvOptions) -> Finding<'o> {
        let given = Reading::given(options);
        let found =
            |value_type, reading| Finding { value_type: Some(value_type), reading, ..Finding::default() };
        if let Some(format) = given.date_format
            && let Some(value_type) = self.formatted_dates(format)
        {
            return found(value_type, given);
        }
        if let Some(doubt) = given.date_format.and_then(|format| self.misread_date(format)) {
            return Finding { doubt: Some(doubt), ..found(Type::Date, given) };
        }
        let has_integers = self
            .batches
            .iter()
            .map(|batch| &batch.columns[self.slot])
            .any(|(kind, chunk)| *kind == Type::Integer && chunk.has_values());
        if options.keep_empty_text && self.texts().any(|text| text.is_empty()) {
            return found(Type::Text, given);
        }
        if self.cells().next().is_none() {
            return Finding {
                value_type: has_integers.then_some(Type::Integer),
                reading: given,
                ..Finding::default()
            };
        }
        // `t` and `f`, as PostgreSQL writes them, could as well be letters.
        let parse = if self.is_used_as_a_truth { parse_truth } else { parse_boolean };
        if !has_integers && self.cells().all(|cell| parse(&cell).is_some() && Numeral::parse(&cell).is_none())
        {
            return found(Type::Boolean, given);
        }
        let integer_digits =
            self.integer_chunks().filter_map(|chunk| ordinals(&chunk).map(i128::unsigned_abs).max()).max();
        let integer_digits =
            integer_digits.map_or(0, |largest| largest.checked_ilog10().unwrap_or(0) as usize + 1);
        let typed = self
            .numbers(options, integer_digits)
            .or_else(|| if has_integers { None } else { self.moments(given) });
        typed.unwrap_or_else(|| self.as_text(given))
    }

    pub(super) fn finish(&self) -> Result<()> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    fn is_marked(&self, marking: Marking) -> bool {
        let mut with_values = self.batches.iter().filter(|batch| batch.has_values(self.slot)).peekable();
        with_values.peek().is_some() && with_values.all(|batch| batch.markings[self.slot] == marking)
    }

    fn chunk(&self, batch: &'a Batch<Held>) -> Cow<'a, Chunk> {
        let (_, held) = &batch.columns[self.slot];
        let note = |error| *self.failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
        held.read().map_err(note).unwrap_or_default()
    }

    fn batches_of(&self, kind: Type) -> impl Iterator<Item = &'a Batch<Held>> + use<'a, '_> {
        self.batches
            .iter()
            .copied()
            .filter(move |batch| matches!(batch.columns[self.slot], (own, _) if own == kind))
    }

    pub(super) fn integer_chunks(&self) -> impl Iterator<Item = Cow<'a, Chunk>> + use<'a, '_> {
        self.batches_of(Type::Integer).map(|batch| self.chunk(batch))
    }

    /// The distinct cells of each batch that are neither missing nor kept as integers.
    pub(super) fn cells(&self) -> impl Iterator<Item = Cow<'a, str>> + use<'a, '_> {
        let trimmed = |text: Cow<'a, str>| match text {
            Cow::Borrowed(text) => text.trim().into(),
            Cow::Owned(text) if text.trim().len() < text.len() => text.trim().to_owned().into(),
            text => text,
        };
        self.texts().map(trimmed).filter(|cell| !is_missing(cell))
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = Cow<'a, str>> + use<'a, '_> {
        self.batches_of(Type::Text).flat_map(|batch| match self.chunk(batch) {
            Cow::Borrowed(Chunk { entries: Entries::Texts(texts), .. }) => {
                texts.iter().map(Cow::from).collect()
            }
            Cow::Owned(Chunk { entries: Entries::Texts(texts), .. }) => {
                texts.iter().map(|text| text.to_owned().into()).collect()
            }
            _ => Vec::new(),
        })
    }

    /// The first place where this cell stands.
    pub(super) fn find(&self, cell: &str) -> Cell<'a> {
        let found = self.batches_of(Type::Text).find_map(|batch| {
            let chunk = self.chunk(batch);
            let Entries::Texts(texts) = &chunk.entries else { return None };
            let id = texts.iter().position(|text| text.trim() == cell)? as u32;
            Some(batch.cell(chunk.ids.iter().position(|&other| other == id)?, self.name))
        });
        found.unwrap_or_else(|| self.batches[0].cell(0, self.name))
    }

    /// The type if every cell fits the user's format, which may be one of digits alone.
    fn formatted_dates(&self, format: &str) -> Option<Type> {
        let mut common: Option<Type> = None;
        for &batch in &self.batches {
            let (kind, _) = &batch.columns[self.slot];
            let chunk = self.chunk(batch);
            for &id in chunk.ids.iter().filter(|&&id| id != NULL) {
                let cell = chunk.entries.value(id, *kind).to_string();
                if !is_missing(cell.trim()) {
                    let own = dates::parse_with_format(cell.trim(), format)?.natural_type();
                    common = common.unwrap_or(own).common(own);
                }
            }
        }
        common
    }

    /// A cell that the format would read only in part, or in another order than the rest of its column.
    fn misread_date(&self, format: &str) -> Option<Error> {
        if let Some(cell) =
            &self.cells().take(CELLS_TO_JUDGE_TEXT).find(|cell| dates::names_a_zone(cell, format))
        {
            return Some(self.find(cell).error(format!(
                "{} names a time zone, but %Q reads only offsets such as +02:00",
                quoted(cell)
            )));
        }
        let fits = |cell: &Cow<'_, str>| dates::parse_with_format(cell, format).is_some();
        if !dates::has_day_between_year_and_month(format) {
            return None;
        }
        self.cells().find(fits)?;
        let other =
            &self.cells().find(|cell| !fits(cell) && dates::parse(cell, DateOrder::Unambiguous).is_some())?;
        Some(self.find(other).error(format!("{} does not fit --date-format, as others in its column do, and would be read with the month first", quoted(other))))
    }

    fn numbers<'o>(&self, options: &'o CsvOptions, integer_digits: usize) -> Option<Finding<'o>> {
        let attempt = |decimal_comma: bool| {
            let reading = Reading { decimal_comma, ..Reading::given(options) };
            Some(Finding {
                value_type: Some(self.number_type(reading, integer_digits)?),
                reading,
                ..Finding::default()
            })
        };
        if let Some(decimal_comma) = options.decimal_comma {
            return attempt(decimal_comma);
        }
        let habits = || self.batches.iter().map(|batch| batch.origin.csv.as_ref().unwrap_or(&UNDELIMITED));
        let file_has_commas = habits().any(|habits| habits.decimal_commas);
        let with_points = attempt(false);
        let with_comma = self.cells().find(|cell| cell.contains(','));
        let Some(cell) = &with_comma
            .clone()
            .or_else(|| self.cells().take_while(|_| file_has_commas).find(|cell| cell.contains('.')))
        else {
            let is_european = habits().any(|habits| habits.semicolon_delimited);
            let dotted = match self.cells().find(|cell| cell.contains('.')) {
                Some(cell) if is_european && attempt(true).is_some() => Some(cell),
                _ => None,
            };
            let warning = dotted.as_ref().map(|cell| {
                format!("{}: the point of {} was read as a decimal mark; if it groups thousands, pass --decimal-separator ,", self.find(cell), quoted(cell))
            });
            return with_points.map(|finding| Finding { warning, ..finding });
        };
        let Some(with_commas) = attempt(true) else { return with_points };
        let unsure = format!("{} could have a decimal mark or a thousands separator", quoted(cell));
        let remedy = "--decimal-separator says whether the decimal mark is ',' or '.'";
        Some(match (with_points, with_comma) {
            (Some(with_points), None) => Finding {
                doubt: Some(
                    self.find(cell).error(format!("{unsure}, as the file has decimal commas; {remedy}")),
                ),
                ..with_points
            },
            (None, _) if !habits().any(|habits| habits.comma_delimited) => with_commas,
            _ if habits().all(|habits| habits.decimal_commas) => with_commas,
            (Some(with_points), _)
                if self.is_used_as_a_number && habits().all(|habits| habits.comma_delimited) =>
            {
                Finding {
                    warning: Some(format!(
                        "{}: the comma of {} was read as grouping thousands; {remedy}",
                        self.find(cell),
                        quoted(cell)
                    )),
                    ..with_points
                }
            }
            (with_points, _) => {
                let unsure = if with_points.is_some() {
                    unsure
                } else {
                    format!("{} could be a number or a list", quoted(cell))
                };
                let warning =
                    Some(format!("{}: {unsure}, so the column stays text; {remedy}", self.find(cell)));
                let doubt = with_points.map(|_| self.find(cell).error(format!("{unsure}; {remedy}")));
                Finding { value_type: Some(Type::Text), warning, doubt, ..with_commas }
            }
        })
    }

    fn number_type(&self, reading: Reading<'_>, mut integer_digits: usize) -> Option<Type> {
        let is_exact = self.is_marked(Marking::Numerals);
        let mut whole_digits = integer_digits;
        let mut places = 0;
        let mut is_float = false;
        let mut fits_64_bits = true;
        let mut has_digits = integer_digits > 0;
        for cell in self.cells() {
            let plain = reading.plain_number(&cell)?;
            let numeral = Numeral::parse(&plain).filter(|numeral| !is_identifier(&plain, numeral))?;
            let digits = numeral.whole.trim_start_matches('0').len();
            has_digits |= numeral.is_finite();
            if !numeral.is_finite() || numeral.exponent.is_some() {
                is_float = true;
            } else if numeral.fraction.is_some() {
                is_float |= !is_exact
                    && (digits + numeral.places() > MOST_DECIMAL_DIGITS
                        || numeral.places() > MOST_DECIMAL_PLACES);
            } else {
                integer_digits = integer_digits.max(digits);
                fits_64_bits &= digits < 19 || plain.parse::<i64>().is_ok();
            }
            whole_digits = whole_digits.max(digits);
            places = places.max(numeral.places());
        }
        let fits_a_decimal = whole_digits + places <= Decimal::MAX_DIGITS.into();
        if !has_digits {
            None
        } else if is_float {
            let loses_nothing =
                integer_digits <= MOST_FLOAT_DIGITS || self.integers_survive_as_floats(reading);
            loses_nothing.then_some(Type::Float)
        } else if places == 0 && fits_64_bits {
            Some(Type::Integer)
        } else {
            fits_a_decimal.then_some(Type::Decimal { scale: places as u8 })
        }
    }

    fn integers_survive_as_floats(&self, reading: Reading<'_>) -> bool {
        let survives = |integer: i128| integer as f64 as i128 == integer;
        self.integer_chunks().all(|chunk| ordinals(&chunk).all(survives))
            && self.cells().filter_map(|cell| reading.plain_number(&cell)?.parse().ok()).all(survives)
    }

    fn moments<'o>(&self, given: Reading<'o>) -> Option<Finding<'o>> {
        let attempt = |date_order| {
            let reading = Reading { date_order, ..given };
            let mut first_time: Option<Moment> = None;
            let value_type = self.cells().try_fold(Type::Date, |common, cell| {
                let moment = reading.moment(&cell)?;
                // Times with and without a zone have no common order.
                let agrees = !moment.has_time || first_time.get_or_insert(moment).has_zone == moment.has_zone;
                if agrees { common.common(moment.natural_type()) } else { None }
            })?;
            Some(Finding { value_type: Some(value_type), reading, ..Finding::default() })
        };
        let unguessed = attempt(given.date_order);
        if unguessed.is_some() || given.date_order != DateOrder::Unambiguous {
            return unguessed;
        }
        match (attempt(DateOrder::DayFirst), attempt(DateOrder::MonthFirst)) {
            (Some(day_first), Some(month_first)) => {
                let unsure = self
                    .cells()
                    .find(|cell| day_first.reading.moment(cell) != month_first.reading.moment(cell));
                let remedy = "pass --date-format %d/%m/%Y or --date-format %m/%d/%Y";
                let doubt = unsure.as_ref().map(|cell| {
                    self.find(cell)
                        .error(format!("{} could have the day or the month first; {remedy}", quoted(cell)))
                });
                Some(Finding { doubt, ..day_first })
            }
            (day_first, month_first) => day_first.or(month_first),
        }
    }
}

fn ordinals(chunk: &Chunk) -> impl Iterator<Item = i128> {
    chunk.ids.iter().filter_map(|&id| chunk.entries.ordinal(id))
}

/// A leading zero or plus marks a code or a telephone number, which a number would not print back.
pub(super) fn is_identifier(text: &str, numeral: &Numeral<'_>) -> bool {
    (numeral.whole.len() > 1 && numeral.whole.starts_with('0'))
        || (text.starts_with('+') && numeral.whole.len() > 6 && numeral.fraction.is_none())
}
