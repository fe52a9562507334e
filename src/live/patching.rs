//! From the changed rows to the changed answers, by running the query on their slice before and after.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::{
    answers::select_all_columns,
    reach::reach,
    schema::Schema,
    shelves::{Rehearsal, Slice},
    table::{Delta, KeptTables},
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
        aggregate::AggregateFunction,
        statement::{Expression, Rows, Select, Statement, TableId},
    },
    rewrite::{needs::Needs, rewrite},
    table::spill::Memory,
    value::Row,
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
}

/// Whether its answers follow from the values of the rows, and equal values are equal bytes.
fn depends_only_on_values(statement: &Statement) -> bool {
    let is_plain = |select: &Select| {
        let is_special =
            |own: &Expression| own.draws().next().is_some() || own.nodes().any(Expression::is_nocase);
        select.page.is_all()
            && select.sources.iter().all(|own| own.fds.is_empty())
            && !select.expressions().any(is_special)
    };
    let is_plain_table = |rows: &Rows| match rows {
        Rows::Select(select) => is_plain(select),
        Rows::Groups(groups) => !groups
            .aggregates
            .iter()
            .any(|own| matches!(own.function, AggregateFunction::Concatenation { .. })),
        _ => true,
    };
    statement.collations.is_empty()
        && is_plain(&statement.root)
        && statement.tables.iter().all(|own| is_plain_table(&own.rows))
}

impl Patcher {
    /// `None` if each commit must build the index again. The statement is as it was bound, with any key declared.
    pub(crate) fn new(bound: &Statement, schema: &Schema, index: &Index) -> Option<Self> {
        let (layout, mut statement) = (index.layout()?, bound.clone());
        let is_windows = |rows: &Rows| matches!(rows, Rows::Windows(_));
        let windows = bound.tables.iter().filter(|own| is_windows(&own.rows)).count();
        let reads_them = bound.root.sources.iter().all(|own| is_windows(&bound.tables[own.table].rows));
        let are_left_to_the_reader = windows == 1 && reads_them && layout.are_ranks.contains(&true);
        (depends_only_on_values(bound) && (windows == 0 || are_left_to_the_reader)).then_some(())?;
        rewrite(&mut statement).ok()?;
        select_all_columns(&mut statement, index.with_hidden_columns().columns(), &layout)?;
        let wanted = Needs::of(&mut statement).columns;
        // The number of a row is not kept, for it changes with the rows before it.
        let is_kept = |(&table, columns): (&TableId, &BTreeSet<usize>)| match statement.tables[table].rows {
            Rows::Stored(number) => columns.iter().all(|&own| schema.tables[number].slot_of(own).is_some()),
            _ => true,
        };
        wanted.iter().all(is_kept).then_some(())?;
        Some(Self { bound: bound.clone(), statement, wanted, layout })
    }

    /// What the log is to say of the answers, unless the index must be built again. That then also reports any error of the query.
    pub(crate) fn edits(
        &mut self,
        kept: &KeptTables,
        deltas: &[Delta],
        index: &Index,
        memory: &Memory,
    ) -> Result<Option<Vec<u8>>> {
        let most_rows = ROWS_ALWAYS_REACHED.max(kept.rows() / SHARE_REACHED);
        if deltas.iter().map(Delta::len).sum::<usize>() > most_rows
            || deltas.iter().any(|own| own.fills_a_column)
        {
            return Ok(None);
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

impl Schema {
    /// Gives each table the lookup that identifies its rows, and those that the reach of a statement will use.
    pub(crate) fn choose_lookups(&mut self, bound: &Statement) {
        self.tables.iter_mut().for_each(|table| table.lookups = vec![table.identifying_slots()]);
        for changing in (0..self.tables.len()).filter(|_| depends_only_on_values(bound)) {
            // It needs none where it gives up.
            let _ = reach(bound, &mut Rehearsal { schema: self, changing });
        }
    }
}
