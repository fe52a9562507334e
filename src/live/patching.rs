//! From the changed rows to the changed answers, by running the query on their slice before and after.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use foldhash::{HashMap, HashSet};

use super::{
    answers::select_all_columns,
    collated::{KeylessColumn, note_neighbours},
    reach::reach,
    schema::Schema,
    slice::Slice,
    table::Delta,
    tables::KeptTables,
    values::spell_alike,
};
use crate::{
    base::error::Result,
    execute::{
        local::{Local, schema_of},
        workspace::Workspace,
    },
    index::{Difference, Index, Layout},
    plan::{
        choose::{Chooser, Input},
        place::Budget,
    },
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{Expression, Rows, Select, Statement, Table, TableId},
    },
    rewrite::{
        collation_keys::{drop_keys, keyed_columns},
        needs::Needs,
        rewrite,
    },
    table::spill::Memory,
    value::{Row, expr::collation::Collation},
};

/// A slice may have so many rows, or this share of all if that is more. Past that, a build is about as fast.
const ROWS_ALWAYS_REACHED: usize = 20_000;
const SHARE_REACHED: usize = 8;
/// The same for its answers, as a multiple of that.
const ANSWERS_A_ROW: usize = 4;

pub(crate) struct Patcher {
    bound: Statement,
    /// What is run on a slice, and the columns that it reads.
    statement: Statement,
    wanted: BTreeMap<TableId, BTreeSet<usize>>,
    layout: Layout,
    keyless: Vec<KeylessColumn>,
}

/// The rows that a slice may have, of so many.
pub(super) fn most_reached(all_rows: usize) -> usize {
    ROWS_ALWAYS_REACHED.max(all_rows / SHARE_REACHED)
}

/// Why its answers do not follow from the values of the rows, or equal values may not be equal bytes.
pub(super) fn obstacle(statement: &Statement) -> Option<&'static str> {
    let selects =
        || (0..statement.tables.len()).filter_map(|own| statement.select_of(own)).chain([&statement.root]);
    let expressions = || selects().flat_map(Select::expressions);
    let concatenates = |table: &Table| {
        let is_concatenation =
            |own: &Aggregate| matches!(own.function, AggregateFunction::Concatenation { .. });
        matches!(&table.rows, Rows::Groups(groups) if groups.aggregates.iter().any(is_concatenation))
    };
    let is_loose = statement.collations.iter().any(|own| own.traits.is_loose);
    let obstacles = [
        (statement.root.outputs.iter().any(|own| own.is_weight), "the answers have weights"),
        (selects().any(|own| !own.page.is_all()), "the query has LIMIT or OFFSET"),
        (
            selects().flat_map(|own| &own.sources).any(|own| !own.fds.is_empty()),
            "a declared FD must be checked",
        ),
        (expressions().any(|own| own.draws().next().is_some()), "the query draws at random"),
        (
            is_loose || expressions().flat_map(Expression::nodes).any(Expression::is_nocase),
            "texts that differ can be equal in it",
        ),
        (statement.tables.iter().any(concatenates), "string_agg depends on the order of the rows"),
    ];
    obstacles.into_iter().find_map(|(applies, obstacle)| applies.then_some(obstacle))
}

impl Patcher {
    /// The statement is as it was bound, with any key declared. The error says why each commit must build the index again.
    pub(crate) fn new(bound: &Statement, schema: &Schema, index: &Index) -> Result<Self, &'static str> {
        obstacle(bound).map_or(Ok(()), Err)?;
        let (layout, mut statement) = (
            index.layout().ok_or("the index has too many answers, or a key that is no column")?,
            bound.clone(),
        );
        let is_windows = |rows: &Rows| matches!(rows, Rows::Windows(_));
        let windows = bound.tables.iter().filter(|own| is_windows(&own.rows)).count();
        let reads_them = bound.root.sources.iter().all(|own| is_windows(&bound.tables[own.table].rows));
        if windows > 0 && !(windows == 1 && reads_them && layout.are_ranks.contains(&true)) {
            return Err("the query has a window that is not computed on reading");
        }
        rewrite(&mut statement).map_err(|_| "the query cannot be planned")?;
        let mut needless = keyed_columns(&statement);
        needless.retain(|own| schema.is_needless(own));
        drop_keys(&mut statement, &needless);
        select_all_columns(&mut statement, index.with_hidden_columns().columns(), &layout)
            .ok_or("the order has a hidden column that is no expression of the query")?;
        let wanted = Needs::of(&mut statement).columns;
        let is_kept = |(&table, columns): (&TableId, &BTreeSet<usize>)| match statement.tables[table].rows {
            Rows::Stored(number) => columns.iter().all(|&own| schema.tables[number].slot_of(own).is_some()),
            _ => true,
        };
        if !wanted.iter().all(is_kept) {
            return Err("the number of a row changes with the rows before it");
        }
        let keyless = needless.into_iter().map(KeylessColumn::new).collect();
        Ok(Self { bound: bound.clone(), statement, wanted, layout, keyless })
    }

    /// They have noted the texts that the edits so far have compared.
    pub(crate) fn collations(&self) -> &[Arc<Collation>] {
        &self.bound.collations
    }

    /// What the log is to say of the answers, unless the index must be built again. That then also reports any error of the query.
    pub(crate) fn edits(
        &mut self,
        kept: &KeptTables,
        deltas: &[Delta],
        index: &Index,
        memory: &Memory,
    ) -> Result<Option<Vec<u8>>> {
        let most_rows = most_reached(kept.rows());
        if deltas.iter().map(Delta::len).sum::<usize>() > most_rows
            || deltas.iter().any(|own| own.fills_a_column)
        {
            return Ok(None);
        }
        for column in &mut self.keyless {
            if !column.stays_in_order(kept, deltas)? {
                return Ok(None);
            }
        }
        let rows = deltas.iter().map(|own| own.rows().collect()).collect();
        let mut slice = Slice { kept, deltas, rows, room: 4 * most_rows };
        if reach(&self.bound, &mut slice).is_err() {
            return Ok(None);
        }
        let slice = slice.rows;
        if slice.iter().map(HashSet::len).sum::<usize>() > most_rows {
            return Ok(None);
        }
        let answers = |is_after: bool| {
            let rows = slice.iter().zip(deltas).map(|(rows, delta)| {
                let is_there =
                    |id: &u32| if is_after { !delta.removed.contains(id) } else { !delta.added.contains(id) };
                let mut rows = Vec::from_iter(rows.iter().copied().filter(is_there));
                rows.sort_unstable();
                rows
            });
            self.answers(kept, &Vec::from_iter(rows), (ANSWERS_A_ROW * most_rows) as u64, memory)
                .ok()
                .flatten()
        };
        let (Some(before), Some(after)) = rayon::join(|| answers(false), || answers(true)) else {
            return Ok(None);
        };
        let mut copies: HashMap<Box<[u8]>, i64> = HashMap::default();
        before.into_iter().for_each(|row| *copies.entry(row).or_default() -= 1);
        after.into_iter().for_each(|row| *copies.entry(row).or_default() += 1);
        let mut differences: Vec<Difference> =
            copies.into_iter().filter(|&(_, copies)| copies != 0).collect();
        differences.sort_unstable();
        note_neighbours(index, &self.layout, &differences, self.collations())?;
        index.edits_for(&self.layout, &differences)
    }

    /// Those of some rows of each table, unless they are too many, or have values that the index's columns do not.
    fn answers(
        &self,
        kept: &KeptTables,
        rows: &[Vec<u32>],
        most: u64,
        memory: &Memory,
    ) -> Result<Option<Vec<Box<[u8]>>>> {
        let input_rows = rows.iter().map(Vec::len).sum::<usize>() as u64;
        let mut workspace = Workspace::new(
            self.statement.text.clone(),
            Budget::new(input_rows, input_rows, Some(most)),
            memory,
            &(),
        );
        for (table, about) in self.statement.tables.iter().enumerate() {
            if let Rows::Stored(number) = about.rows {
                workspace.tables.insert(table, kept.frame(number, &rows[number], memory)?);
            }
        }
        let schemas = workspace.tables.iter().map(|(&table, frame)| (table, schema_of(frame))).collect();
        let mut local = Local::new(workspace);
        let root = Chooser::new(
            Input { statement: self.statement.clone(), wanted: self.wanted.clone(), schemas },
            &mut local,
        )
        .root()?;
        let answers = local.build(&root.index, None, None)?.into_index(memory)?;
        if answers.count() > most.into() {
            return Ok(None);
        }
        let (mut answers, mut row, mut bytes, mut all) =
            (answers.iter(..), Row::default(), Vec::new(), Vec::new());
        while answers.next_into(&mut row)? {
            let mut types = row
                .iter()
                .zip(&self.layout.types)
                .filter_map(|(value, &own)| Some((value.value_type()?, own)));
            if !types.all(|(found, own)| found.common(own) == Some(own) || spell_alike(found, own))
                || !self.layout.encode(row.iter().copied(), &mut bytes)
            {
                return Ok(None);
            }
            all.push(bytes[..].into());
        }
        Ok(Some(all))
    }
}
