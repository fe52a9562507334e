//! Inverted access: from answers to positions, in constant expected time, or by search in a signed sum.

use arrow_array::RecordBatch;

use super::{
    Index,
    codes::Scratch,
    count::Count,
    lanes::{LANES, TEAMS},
    layer::{Descent, Layer},
    open::{Body, Contents, Derivation, Local, Source},
    parts::Parts,
    probe::Probe,
    tree::Tree,
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, listed, quoted},
    },
    format::Reader,
    value::{Column, TextBuffer, Type, Value},
};

/// A variable that nothing has given a code yet.
pub(super) const UNKNOWN: u32 = u32::MAX;
const LAYERS_AT_ONCE: usize = 4;
/// Enough for each of many shards to get a batch.
const ROWS_DEALT_AT_ONCE: usize = 1 << 14;

impl Index {
    /// What [`Self::rank`] must be given: the selected columns, and the hidden ones that they do not determine.
    pub fn rank_columns(&self) -> &[Column] {
        &self.contents.rank_columns
    }

    /// The first position of an answer, or `None` if the values are no answer.
    ///
    /// The values are those of [`Self::rank_columns`], or of all columns, the hidden ones too. They are
    /// compared as SQL would: `2.0` finds the integer 2. NULL finds NULL.
    pub fn rank(&self, values: &[Value<'_>]) -> Result<Option<u128>> {
        if self.contents.ranks.is_none() {
            return self.rank_of_first_copy(values);
        }
        self.contents.check_values(values)?;
        self.copy_with_ranks(self.rank_of_first_copy(values)?, values)
    }

    fn rank_of_first_copy(&self, values: &[Value<'_>]) -> Result<Option<u128>> {
        let contents = &*self.contents;
        let local = match &contents.body {
            Body::Local(local) => local,
            Body::Sharded(shards) => return shards.rank(self, values),
            Body::Patched(patch) => return Ok(patch.rank_with(patch.base().rank(values)?, values)),
        };
        let reader = contents.file.reader();
        let mut codes = Scratch::from_elem(UNKNOWN, contents.rank_codes);
        let codes = &mut codes[..];
        let position = if contents.encode(&reader, values, codes)? {
            contents.position_of(local, &reader, codes, values)
        } else {
            None
        };
        reader.finish(position)
    }

    /// Replaces `positions` by the [`Self::rank`] of each row, several times faster than one by one.
    pub fn rank_batch<'v, R: AsRef<[Value<'v>]>>(
        &self,
        rows: impl IntoIterator<Item = R>,
        positions: &mut Vec<Option<u128>>,
    ) -> Result<()> {
        if self.contents.ranks.is_none() {
            return self.rank_first_copies(rows, positions);
        }
        let (mut rows, mut firsts) = (rows.into_iter().peekable(), Vec::new());
        positions.clear();
        // So few are still in the cache when their ranks are checked.
        while rows.peek().is_some() {
            let some: Vec<R> = rows.by_ref().take(LANES).collect();
            let ranked = self.rank_first_copies(some.iter().map(AsRef::as_ref), &mut firsts).and_then(|()| {
                let copies =
                    firsts.iter().zip(&some).map(|(&first, row)| self.copy_with_ranks(first, row.as_ref()));
                copies.collect::<Result<Vec<_>>>()
            });
            let ranked = ranked.inspect_err(|_| positions.clear())?;
            positions.extend(ranked);
        }
        Ok(())
    }

    fn rank_first_copies<'v, R: AsRef<[Value<'v>]>>(
        &self,
        rows: impl IntoIterator<Item = R>,
        positions: &mut Vec<Option<u128>>,
    ) -> Result<()> {
        if let Body::Local(local) = &self.contents.body {
            return self.rank_locally(local, rows, positions);
        }
        let mut rows = rows.into_iter().peekable();
        positions.clear();
        while rows.peek().is_some() {
            let some: Vec<R> = rows.by_ref().take(ROWS_DEALT_AT_ONCE).collect();
            let some: Vec<&[Value<'v>]> = some.iter().map(AsRef::as_ref).collect();
            self.append_first_copies(&some, positions).inspect_err(|_| positions.clear())?;
        }
        Ok(())
    }

    fn append_first_copies(&self, rows: &[&[Value<'_>]], positions: &mut Vec<Option<u128>>) -> Result<()> {
        let mut found = Vec::new();
        match &self.contents.body {
            Body::Local(local) => self.rank_locally(local, rows, &mut found)?,
            Body::Sharded(shards) => return shards.rank_batch(self, rows, positions),
            Body::Patched(patch) => {
                patch.base().append_first_copies(rows, &mut found)?;
                found
                    .iter_mut()
                    .zip(rows)
                    .for_each(|(position, row)| *position = patch.rank_with(*position, row));
            }
        }
        positions.append(&mut found);
        Ok(())
    }

    fn rank_locally<'v, R: AsRef<[Value<'v>]>>(
        &self,
        local: &Local,
        rows: impl IntoIterator<Item = R>,
        positions: &mut Vec<Option<u128>>,
    ) -> Result<()> {
        let contents = &*self.contents;
        let mut rows = rows.into_iter();
        let reader = contents.file.batch_reader(rows.size_hint().0);
        let mut own = vec![UNKNOWN; contents.rank_codes];
        let mut codes = vec![Vec::new(); contents.dictionaries.len()];
        let mut some = Vec::new();
        positions.clear();
        loop {
            some.clear();
            some.extend(rows.by_ref().take(TEAMS * LANES));
            if some.is_empty() {
                return reader.finish(()).inspect_err(|_| positions.clear());
            }
            let first = positions.len();
            codes.iter_mut().for_each(|codes| codes.resize(some.len(), UNKNOWN));
            for (at, row) in some.iter().enumerate() {
                own.fill(UNKNOWN);
                positions.push(contents.encode(&reader, row.as_ref(), &mut own)?.then_some(0));
                codes.iter_mut().zip(&own).for_each(|(codes, &code)| codes[at] = code);
            }
            contents.rank_all(local, &reader, &codes, &|at| some[at].as_ref(), &mut positions[first..]);
        }
    }

    /// Appends the ranks of some rows, a column at a time. Returns `false`, and appends none, unless each of
    /// [`Self::rank_columns`] is there by its very name, in a usual type, and is a variable of its own.
    pub(crate) fn rank_plain_columns(
        &self,
        rows: &RecordBatch,
        positions: &mut Vec<Option<u128>>,
    ) -> Result<bool> {
        let contents = &*self.contents;
        let Body::Local(local) = &contents.body else { return Ok(false) };
        let reader = contents.file.batch_reader(rows.num_rows());
        let mut columns: Vec<(usize, Vec<u32>)> = Vec::new();
        for (column, &at) in self.rank_columns().iter().zip(&contents.rank_places) {
            let variable =
                self.variable_of(at).filter(|variable| columns.iter().all(|(other, _)| other != variable));
            let codes = variable.zip(rows.column_by_name(&column.name)).and_then(|(variable, array)| {
                Some((variable, contents.dictionaries[variable].codes_of(&reader, array)?))
            });
            let Some(codes) = codes else { return Ok(false) };
            columns.push(codes);
        }
        // Further columns may be hidden ones, which must agree too.
        if rows.num_columns() > columns.len() && contents.columns.len() > columns.len() {
            return Ok(false);
        }
        let first = positions.len();
        positions.resize(first + rows.num_rows(), Some(0));
        let positions = &mut positions[first..];
        let mut codes = vec![Vec::new(); contents.dictionaries.len()];
        for (variable, column) in columns {
            if column.contains(&UNKNOWN) {
                let unknown = positions.iter_mut().zip(&column).filter(|&(_, &code)| code == UNKNOWN);
                unknown.for_each(|(position, _)| *position = None);
            }
            codes[variable] = column;
        }
        codes.iter_mut().for_each(|codes| codes.resize(positions.len(), UNKNOWN));
        if !contents.derivations.is_empty() {
            let mut own = vec![UNKNOWN; contents.rank_codes];
            for (at, position) in positions.iter_mut().enumerate().filter(|(_, own)| own.is_some()) {
                own.fill(UNKNOWN);
                own.iter_mut().zip(&codes).for_each(|(own, codes)| *own = codes[at]);
                *position = contents.derive(&reader, &mut own).and(*position);
                codes.iter_mut().zip(&own).for_each(|(codes, &code)| codes[at] = code);
            }
        }
        contents.rank_all(local, &reader, &codes, &|_| &[], positions);
        reader.finish(true)
    }

    /// Whether a column of text may have the empty string among its values.
    pub(crate) fn has_empty_text(&self, name: &str) -> Result<bool> {
        let contents = &*self.contents;
        let reader = self.file().reader();
        let column = contents.columns.iter().zip(&contents.sources).find(|(column, _)| column.name == name);
        let Some((column, source)) = column else { return Ok(false) };
        let dictionary = match (&contents.body, source) {
            (Body::Local(_), &Source::Variable(own)) if !contents.dictionaries[own].is_rider => {
                &contents.dictionaries[own]
            }
            _ => return Ok(column.value_type == Type::Text),
        };
        reader.finish(dictionary.find(&reader, &Value::Text("")).is_some())
    }
}

impl Contents {
    /// The first position of the answer that has these codes for all variables, and any riders among these values.
    #[inline(always)]
    pub(super) fn position_of(
        &self,
        local: &Local,
        reader: &Reader<'_>,
        codes: &[u32],
        values: &[Value<'_>],
    ) -> Option<u128> {
        match local {
            Local::Tree(tree) if tree.is_narrow => self.ascend::<u64>(tree, reader, codes, values),
            Local::Tree(tree) => self.ascend::<u128>(tree, reader, codes, values),
            Local::Parts(parts) => self.rank_in_parts(parts, reader, codes),
        }
    }

    /// Fills in the code of every variable. Returns whether the values may be an answer.
    #[inline]
    fn encode(&self, reader: &Reader<'_>, values: &[Value<'_>], codes: &mut [u32]) -> Result<bool> {
        let is_all = values.len() == self.columns.len();
        if !is_all && values.len() != self.rank_places.len() {
            return Err(self.wrong_number_of_values(values.len()));
        }
        let column = |at: usize| if is_all { at } else { self.rank_places[at] };
        let mut needs_more = !self.derivations.is_empty();
        for (at, value) in values.iter().enumerate() {
            let (Source::Variable(variable) | Source::Narrowed(variable)) = self.sources[column(at)] else {
                needs_more = true;
                continue;
            };
            let dictionary = &self.dictionaries[variable];
            let code = if dictionary.is_rider {
                self.check_types(values, &column)?;
                Some(value.is_null().into())
            } else {
                dictionary.code(reader, value)
            };
            match code {
                Some(code) if codes[variable] == UNKNOWN || codes[variable] == code => codes[variable] = code,
                _ => return self.check_types(values, &column).map(|()| false),
            }
        }
        if !needs_more {
            return Ok(true);
        }
        let computed_agree = |codes: &[u32]| {
            let mut computed = values.iter().enumerate().filter(|&(at, _)| {
                matches!(self.sources[column(at)], Source::Sum(_) | Source::Expression(_))
            });
            let buffer = TextBuffer::default();
            computed.all(|(at, value)| {
                self.computed(reader, column(at), &|variable| codes[variable], Some(&buffer))
                    .is_ok_and(|own| own.is_same(value))
            })
        };
        Ok(self.derive(reader, codes).is_some() && computed_agree(codes))
    }

    /// Whether the riders among the values given to `rank` are those of the rows that the other values have led to.
    fn riders_agree(
        &self,
        tree: &Tree,
        reader: &Reader<'_>,
        values: &[Value<'_>],
        row_in: impl Fn(usize) -> u32,
    ) -> bool {
        let is_all = values.len() == self.columns.len();
        values.iter().enumerate().all(|(at, value)| {
            match self.sources[if is_all { at } else { self.rank_places[at] }].variable() {
                Some(variable) if tree.places[variable].is_rider && !value.is_null() => {
                    self.dictionaries[variable].is_entry(reader, row_in(tree.places[variable].layer), value)
                }
                _ => true,
            }
        })
    }

    fn derive(&self, reader: &Reader<'_>, codes: &mut [u32]) -> Option<()> {
        for derivation in &self.derivations {
            let (to, code) = match derivation {
                Derivation::Sum { to, formula } => {
                    let sum = formula
                        .evaluate(|variable| self.dictionaries[variable].ordinal(reader, codes[variable]))
                        .ok()?;
                    (
                        *to,
                        self.dictionaries[*to]
                            .code(reader, &sum.map_or(Value::Null, |sum| formula.result.value(sum)))?,
                    )
                }
                Derivation::Expression { to, expression } => {
                    let operand =
                        |variable: usize| self.dictionaries[variable].value(reader, codes[variable]);
                    (*to, self.dictionaries[*to].code(reader, &expression.cell(&operand).ok()?.value())?)
                }
                Derivation::Lookup { to, from, rows, codes: keys, results } => {
                    let key: Scratch = from.iter().map(|&variable| codes[variable]).collect();
                    (*to, results.get(reader, keys.find(reader, 0..*rows, &key)?.into()) as u32)
                }
            };
            if codes[to] != UNKNOWN && codes[to] != code {
                return None;
            }
            codes[to] = code;
        }
        Some(())
    }

    #[cold]
    fn wrong_number_of_values(&self, given: usize) -> Error {
        let name = |column: &Column| {
            format!("{}{}", quoted(&column.name), if column.hidden { " (hidden)" } else { "" })
        };
        let names: Vec<String> = self.rank_columns.iter().map(name).collect();
        let colon = if names.is_empty() { "" } else { ": " };
        Error::usage(format!(
            "rank needs {}, not {given}{colon}{}",
            counted(names.len() as u128, "value"),
            listed(&names)
        ))
    }

    /// That there are as many as `rank` takes, and of the right kinds.
    pub(super) fn check_values(&self, values: &[Value<'_>]) -> Result<()> {
        match values.len() {
            given if given == self.columns.len() => self.check_types(values, &|at| at),
            given if given == self.rank_places.len() => self.check_types(values, &|at| self.rank_places[at]),
            given => Err(self.wrong_number_of_values(given)),
        }
    }

    /// A value of the wrong kind is more likely a mistake than a question.
    fn check_types(&self, values: &[Value<'_>], column: &dyn Fn(usize) -> usize) -> Result<()> {
        let columns = (0..).map(|at| &self.columns[column(at)]);
        values
            .iter()
            .zip(columns)
            .try_for_each(|(value, column)| super::range::check_type(value, &column.name, column.value_type))
    }

    #[inline(always)]
    fn ascend<C: Count>(
        &self,
        tree: &Tree,
        reader: &Reader<'_>,
        codes: &[u32],
        values: &[Value<'_>],
    ) -> Option<u128> {
        let mut descent = Descent::<C>::new(self.total, 0);
        let mut rows = Scratch::from_elem(0, tree.layers.len());
        let rows = &mut rows[..];
        let mut probes = <[Probe; LAYERS_AT_ONCE]>::default();
        let mut done = (self.count > 0).then_some(0)?;
        // Layers whose buckets follow from the codes, or from rows that are already found, wait for memory together.
        while done < tree.layers.len() {
            let is_ready =
                |layer: &&Layer| layer.is_root || layer.bucket_variable.is_some() || layer.parent < done;
            let layers = &tree.layers[done..]
                [..tree.layers[done..].iter().take(LAYERS_AT_ONCE).take_while(is_ready).count()];
            for (layer, probe) in layers.iter().zip(&mut probes) {
                let bucket = layer.bucket_variable.map_or_else(
                    || layer.pointer(reader, rows[layer.parent]),
                    |variable| codes[variable].into(),
                );
                *probe = layer.begin_probe(reader, bucket, &codes[layer.variables.clone()]);
            }
            layers.iter().zip(&mut probes).for_each(|(layer, probe)| layer.guess_row(reader, probe));
            for (layer, probe) in layers.iter().zip(&probes) {
                rows[done] = layer.end_probe(reader, probe, &codes[layer.variables.clone()], &mut descent)?;
                done += 1;
            }
        }
        if self.has_riders && !self.riders_agree(tree, reader, values, |layer| rows[layer]) {
            return None;
        }
        self.on_page(descent.position.into(), descent.answers.into())
    }

    /// The first position in the index of an answer whose copies start at `first` in the layers.
    #[inline(always)]
    pub(super) fn on_page(&self, first: u128, copies: u128) -> Option<u128> {
        let position = first.saturating_sub(self.offset);
        (position < self.count && first.wrapping_add(copies) > self.offset).then_some(position)
    }

    /// Sets the position of each row that may be an answer, and so has one on entry. `codes` has a list for each variable,
    /// and `values` gives a row's values, for its riders.
    fn rank_all<'r, 'v: 'r>(
        &self,
        local: &Local,
        reader: &Reader<'_>,
        codes: &[Vec<u32>],
        values: &dyn Fn(usize) -> &'r [Value<'v>],
        positions: &mut [Option<u128>],
    ) {
        match local {
            _ if self.count == 0 => positions.fill(None),
            Local::Tree(tree) => {
                let mut next = 0;
                tree.ascend_all(reader, &self.dictionaries, positions.len(), codes, |found| {
                    positions[next..found.at].fill(None);
                    next = found.at + 1;
                    let position = &mut positions[found.at];
                    let is_answer = position.is_some()
                        && (!self.has_riders
                            || self
                                .riders_agree(tree, reader, values(found.at), |layer| found.row_in(layer)));
                    *position = if is_answer { self.on_page(found.first, found.copies) } else { None };
                });
                positions[next..].fill(None);
            }
            Local::Parts(parts) => {
                for (at, position) in positions.iter_mut().enumerate().filter(|(_, own)| own.is_some()) {
                    let own: Scratch = codes.iter().map(|codes| codes[at]).collect();
                    *position = self.rank_in_parts(parts, reader, &own);
                }
            }
        }
    }

    #[inline(never)]
    fn rank_in_parts(&self, parts: &Parts, reader: &Reader<'_>, codes: &[u32]) -> Option<u128> {
        let (first, copies) = parts.rank(reader, codes);
        if copies > 0 { self.on_page(first, copies) } else { None }
    }
}
