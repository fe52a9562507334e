//! A page of an index needs only the rows whose first key lies between those of its first and last answers.
//!
//! ```sql
//! SELECT * FROM players ORDER BY score DESC, id LIMIT 20 OFFSET 2500000
//! -- has the answers of
//! SELECT * FROM players WHERE score BETWEEN 499981 AND 499985 ORDER BY score DESC, id LIMIT 20 OFFSET 3
//! ```
//!
//! That range is found from the key alone, by streaming the join. It is like one shard of the index: the plan stays the
//! one that was made for all rows, and so does the order of ties.

use std::{cmp::Ordering, ops::Range, sync::Arc};

use super::workspace::Workspace;
use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Key, Query},
        join_plan::JoinPlan,
        node::{Indexing, Joins},
    },
    query::statement::{Expression, Page},
    table::{
        batch::Cells,
        chunk::{Entries, NULL},
        frame::Frame,
    },
    value::{
        Direction, Value,
        expr::{Comparison, Operation},
    },
};

/// If a whole page lies within so many answers with one value of a key, the next key narrows them further.
const MANY_TIES: usize = 1024;
/// A value is held as an id, and then as a number or a reference to its text.
const BYTES_A_VALUE: u64 = 40;

/// The values of a key in the answers of one piece.
#[derive(Default)]
struct Values {
    /// The first of those that are not NULL, at least as far as the page goes.
    first: Option<Cells>,
    known: usize,
    nulls: usize,
}

/// The answers with some range of a key's values.
struct KeyRange {
    condition: Expression,
    answers_before: usize,
    /// Those outside the range too.
    all_answers: usize,
    has_many_ties: bool,
}

impl Workspace<'_> {
    /// An index of the same page from fewer rows, and how many answers all rows have, if its join can be streamed.
    pub(super) fn narrowed_to_page(&mut self, index: &Indexing) -> Result<Option<(Indexing, u128)>> {
        let Joins::One(plan) = &index.joins else { return Ok(None) };
        let needs_other_rows =
            index.ranks.as_ref().is_some_and(|ranks| !ranks.leave_page_by_itself(index.page));
        if index.page.is_all() || needs_other_rows || plan.written.distinct || plan.cost().joins_rows() {
            return Ok(None);
        }
        let (mut written, mut page) = (plan.written.clone(), index.page);
        let mut all_answers = None;
        for key in
            plan.layout().keys.into_iter().take_while(|key| key.variable < plan.written.variables.len())
        {
            let Some(range) = self.range_of(&written, key, page)? else { break };
            written.atoms[range.condition.only_source().unwrap_or(0)]
                .filters
                .push(range.condition.within_table());
            page.offset -= range.answers_before as u128;
            all_answers.get_or_insert(range.all_answers as u128);
            if !range.has_many_ties {
                break;
            }
        }
        let Some(all_answers) = all_answers else { return Ok(None) };
        let joins = Joins::One(Arc::new(JoinPlan { written, ..JoinPlan::clone(plan) }));
        Ok(Some((Indexing { joins, page, ranks: index.ranks.clone() }, all_answers)))
    }

    fn range_of(&mut self, query: &Query, key: Key, page: Page) -> Result<Option<KeyRange>> {
        let most_rows = query.atoms.iter().map(|atom| self.tables[&atom.table].rows()).max().unwrap_or(0);
        if page.offset == 0 && page.end() >= most_rows as u128 {
            return Ok(None);
        }
        let Some(stream) = self.plan_stream(query)? else { return Ok(None) };
        // As a filter, an expression would be computed on rows that join with nothing too, and could fail there.
        let can_filter = |own: &Expression| {
            (own.as_leaf().is_some() || query.atoms.len() == 1) && !own.column_type().is_list()
        };
        let Some(expression) = stream.expression_of(key.variable).filter(can_filter) else { return Ok(None) };
        let table = &self.tables[&query.atoms[stream.driver].table];
        let needed = usize::try_from(page.end()).unwrap_or(usize::MAX).max(MANY_TIES);
        let rows: usize =
            table.lens.iter().map(|&len| len.saturating_mul(stream.answers_a_row).min(needed)).sum();
        let columns = expression.leaves().into_iter().filter(|own| own.source == stream.driver);
        let entry_bytes: u64 = columns.map(|own| table.columns[&own.column].entry_bytes()).sum();
        let Some(_claim) = self.memory.claim_spare(BYTES_A_VALUE * rows as u64 + entry_bytes) else {
            return Ok(None);
        };
        let places = match (&query.atoms[..], expression.as_leaf()) {
            ([atom], Some(column)) if atom.filters.is_empty() => {
                places_of_pieces(table, column.column, key.direction, page)
            }
            _ => None,
        };
        let place = |piece: usize| places.as_ref().map_or(Ordering::Equal, |places| places[piece]);
        let rows_that_are = |wanted: Ordering| -> usize {
            table
                .lens
                .iter()
                .enumerate()
                .filter(|&(piece, _)| place(piece) == wanted)
                .map(|(_, len)| len)
                .sum()
        };
        let (skipped, later) = (rows_that_are(Ordering::Less), rows_that_are(Ordering::Greater));
        let pieces =
            self.run_stream(&stream, std::slice::from_ref(&expression), |piece, batch| match place(piece) {
                Ordering::Equal => Ok(Values::new(&batch.cells(&expression)?, key.direction, needed)),
                _ => Ok(Values::default()),
            })?;
        let page = Page { offset: page.offset - skipped as u128, ..page };
        let range = KeyRange::new(&pieces, &expression, key.direction, page);
        Ok(range.map(|range| KeyRange {
            answers_before: range.answers_before + skipped,
            all_answers: range.all_answers + skipped + later,
            ..range
        }))
    }
}

/// Whether all rows of each piece come before the page or after it, as far as the bounds of a column tell.
fn places_of_pieces(table: &Frame, column: usize, direction: Direction, page: Page) -> Option<Vec<Ordering>> {
    let mut spans = Vec::new();
    for (chunk, &len) in table.columns[&column].chunks.iter().zip(&table.lens) {
        let (least, most) =
            if len == 0 { (0, 0) } else { chunk.known_bounds().filter(|_| !chunk.may_have_nulls())? };
        spans.push(if direction.descending { (!most, !least, len) } else { (least, most, len) });
    }
    // The least of some `bounds` such that the pieces up to it have more than so many rows.
    let passing = |mut bounds: Vec<(i128, usize)>, rows: u128| {
        bounds.sort_unstable();
        let mut total = 0;
        bounds.into_iter().find_map(|(bound, len)| {
            total += len as u128;
            (total > rows).then_some(bound)
        })
    };
    let first = passing(spans.iter().map(|&(least, _, len)| (least, len)).collect(), page.offset)?;
    let last =
        passing(spans.iter().map(|&(_, most, len)| (most, len)).collect(), page.end()).unwrap_or(i128::MAX);
    let place = |&(least, most, _): &(i128, i128, usize)| {
        if most < first {
            Ordering::Less
        } else if least > last {
            Ordering::Greater
        } else {
            Ordering::Equal
        }
    };
    Some(spans.iter().map(place).collect())
}

impl Values {
    /// Of those that are not NULL, it keeps at least the first `needed`.
    fn new(cells: &Cells, direction: Direction, needed: usize) -> Self {
        let entries = cells.entries();
        let mut ids: Vec<u32> = cells.ids().iter().copied().filter(|&id| id != NULL).collect();
        let known = ids.len();
        if needed < known {
            ids.select_nth_unstable_by(needed, |&a, &b| directed(entries.compare(a, b), direction));
            ids.truncate(needed);
            ids.shrink_to_fit();
        }
        let first = Some(Cells::new(cells.value_type, entries.only_those_of(ids)));
        Self { first, known, nulls: cells.ids().len() - known }
    }
}

impl KeyRange {
    /// `None` if the values have more than 64 bits.
    fn new(pieces: &[Values], key: &Expression, direction: Direction, page: Page) -> Option<Self> {
        let known: usize = pieces.iter().map(|piece| piece.known).sum();
        let nulls: usize = pieces.iter().map(|piece| piece.nulls).sum();
        let positions = page.within((known + nulls) as u128);
        let (first_known, first_null) = if direction.nulls_first { (nulls, 0) } else { (0, known) };
        let among = |first: usize, len: usize| {
            let place = |position: u128| (position as usize).saturating_sub(first).min(len);
            place(positions.start)..place(positions.end)
        };
        let (of_known, has_nulls) = (among(first_known, known), !among(first_null, nulls).is_empty());
        let mut choices = Vec::from_iter(has_nulls.then(|| key.clone().null_test()));
        let mut answers_before = if has_nulls { first_null } else { positions.start as usize };
        let mut ties = nulls;
        if !of_known.is_empty() {
            let cells: Vec<&Cells> = pieces.iter().filter_map(|piece| piece.first.as_ref()).collect();
            let span = span_of(&cells, direction, of_known)?;
            let [least, most] =
                if direction.descending { [span.last, span.first] } else { [span.first, span.last] };
            let bounds = [(Comparison::GreaterOrEqual, least), (Comparison::LessOrEqual, most)];
            let bounds = bounds
                .map(|(comparison, bound)| key.clone().compared(comparison, Expression::constant(bound)));
            choices.push(Expression::new(Operation::And, bounds.into()));
            answers_before = answers_before.min(first_known + span.before);
            ties = if has_nulls { 0 } else { span.ties };
        }
        let has_many_ties = !choices.is_empty() && ties >= MANY_TIES;
        Some(Self {
            condition: Expression::new(Operation::Or, choices),
            answers_before,
            all_answers: known + nulls,
            has_many_ties,
        })
    }
}

/// The values at the first and the last of some positions.
struct Span<T> {
    first: T,
    last: T,
    /// How many come before all that equal the first.
    before: usize,
    /// How many equal the first, if the last does.
    ties: usize,
}

fn span_of<'a>(
    pieces: &[&'a Cells],
    direction: Direction,
    positions: Range<usize>,
) -> Option<Span<Value<'a>>> {
    let value_type = pieces.first()?.value_type;
    let mut ordinals = Vec::new();
    let mut texts = Vec::new();
    for cells in pieces {
        match cells.entries() {
            Entries::Texts(own) => texts.extend(cells.ids().iter().map(|&id| own.get(id))),
            _ => ordinals.push(cells.operand().all_ordinals()?.values),
        }
    }
    Some(match value_type.is_kept_as_text() {
        true => Span::new(texts, direction, positions).mapped(|text| value_type.value_kept_as(text)),
        false => {
            Span::new(ordinals.concat(), direction, positions).mapped(|own| value_type.value(own.into()))
        }
    })
}

impl<T: Copy + Ord> Span<T> {
    fn new(mut values: Vec<T>, direction: Direction, positions: Range<usize>) -> Self {
        let compare = |a: &T, b: &T| directed(a.cmp(b), direction);
        let (_, &mut last, _) = values.select_nth_unstable_by(positions.end - 1, compare);
        let (earlier, &mut first, _) =
            values[..positions.end].select_nth_unstable_by(positions.start, compare);
        let before = earlier.iter().filter(|&&value| value != first).count();
        let ties = if first == last { values.iter().filter(|&&value| value == first).count() } else { 0 };
        Self { first, last, before, ties }
    }

    fn mapped<U>(self, convert: impl Fn(T) -> U) -> Span<U> {
        Span { first: convert(self.first), last: convert(self.last), before: self.before, ties: self.ties }
    }
}

fn directed(ordering: Ordering, direction: Direction) -> Ordering {
    if direction.descending { ordering.reverse() } else { ordering }
}
