//! From the changed rows to the changed answers, by running the query on their slice before and after.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use foldhash::{HashMap, HashSet};

use super::{
    answers::select_all_columns,
    reach::{Outcome, Shelf, TooFar, reach},
    schema::{KeptColumn, Schema},
    table::{Delta, KeptTables},
    values::{Known, Nulls, Origin, Port, Values},
};
use crate::{
    base::error::Result,
    execute::{
        local::{Local, schema_of},
        workspace::Workspace,
    },
    format::rows::{self, Cell},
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
    value::{Row, Type},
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
        &self,
        kept: &KeptTables,
        deltas: &[Delta],
        index: &Index,
        memory: &Memory,
    ) -> Result<Option<Vec<u8>>> {
        let most_rows = ROWS_ALWAYS_REACHED.max(kept.rows() / SHARE_REACHED);
        let (changed, rows) = (
            deltas.iter().map(Delta::len).sum::<usize>(),
            deltas.iter().map(|own| own.rows().collect()).collect(),
        );
        let mut slice = Slice { kept, deltas, rows, room: 4 * most_rows };
        if changed > most_rows
            || deltas.iter().any(|own| own.fills_a_column)
            || reach(&self.bound, &mut slice).is_err()
        {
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

/// Whether values of these types are equal exactly if their cells are. Floats have two zeros.
fn spell_alike(a: Type, b: Type) -> bool {
    let is_whole = |own: Type| matches!(own, Type::Integer | Type::Decimal { scale: 0 });
    (a == b && a != Type::Float && !a.is_list()) || (is_whole(a) && is_whole(b))
}

/// What is known of some rows of a table.
fn known_of(schema: &Schema, table: usize, rows: Rc<[u32]>) -> Known {
    let column = |(slot, column): (usize, &KeptColumn)| {
        let origins = vec![Origin { table, slot, rows: rows.clone() }];
        (Port::Column(column.number), Values { origins, nulls: Nulls::AsInTheRows })
    };
    schema.tables[table].columns.iter().enumerate().map(column).collect()
}

/// The slots of a table whose cells can be sought among what is wanted.
fn sought<'k>(schema: &Schema, table: usize, wanted: &'k Known) -> Vec<(usize, &'k Values)> {
    let type_of = |table: usize, slot: usize| schema.tables[table].columns[slot].value_type;
    let slot = |(&port, values): (&Port, &'k Values)| {
        let Port::Column(number) = port else { return None };
        let slot = schema.tables[table].slot_of(number)?;
        values
            .origins
            .iter()
            .all(|own| spell_alike(type_of(own.table, own.slot), type_of(table, slot)))
            .then_some((slot, values))
    };
    wanted.iter().filter_map(slot).collect()
}

/// The rows that have been reached so far.
struct Slice<'a> {
    kept: &'a KeptTables,
    deltas: &'a [Delta],
    rows: Vec<HashSet<u32>>,
    /// How many more may be fetched, even if they have been before.
    room: usize,
}

impl Slice<'_> {
    fn cells(&self, values: &Values) -> Outcome<HashSet<Vec<u8>>> {
        let (mut all, mut cell) = (HashSet::default(), Vec::new());
        for origin in &values.origins {
            let table = &self.kept.tables[origin.table];
            let reader = table.reader();
            for &id in origin.rows.iter() {
                rows::project(table.row(&reader, id), &table.types, &[origin.slot], &mut cell);
                if !all.contains(&cell) {
                    all.insert(cell.clone());
                }
            }
            reader.finish(()).map_err(|_| TooFar)?;
        }
        cell.clear();
        Cell::Null.push(&mut cell);
        match values.nulls {
            Nulls::Never => all.remove(&cell),
            Nulls::AsInTheRows => false,
            Nulls::Too => all.insert(cell),
        };
        Ok(all)
    }
}

impl Shelf for Slice<'_> {
    fn changed(&mut self, table: usize) -> Option<Known> {
        let rows: Rc<[u32]> = self.deltas[table].rows().collect();
        (!rows.is_empty()).then(|| known_of(&self.kept.schema, table, rows))
    }

    fn fetch(&mut self, number: usize, wanted: &Known) -> Outcome<Known> {
        let (schema, table) = (&self.kept.schema, &self.kept.tables[number]);
        let lookup_of = |(slot, values)| {
            Some((schema.tables[number].lookups.iter().position(|own| *own == [slot])?, values))
        };
        let (reader, mut best): (_, Option<Vec<u32>>) = (table.reader(), None);
        let mut lookups = Vec::from_iter(sought(schema, number, wanted).into_iter().filter_map(lookup_of));
        lookups.sort_by_key(|&(lookup, _)| lookup);
        for (lookup, values) in lookups {
            let (cells, most) = (self.cells(values)?, best.as_ref().map_or(self.room, Vec::len));
            let rows = Vec::from_iter(
                cells.iter().flat_map(|cell| table.find(&reader, lookup, cell)).take(most + 1),
            );
            best = Some(rows).filter(|rows| rows.len() <= most).or(best);
        }
        let rows = best.unwrap_or_else(|| table.all().take(self.room + 1).collect());
        self.room = self.room.checked_sub(rows.len()).ok_or(TooFar)?;
        self.rows[number].extend(&rows);
        // A build will report the damage.
        reader.finish(known_of(schema, number, rows.into())).map_err(|_| TooFar)
    }
}

/// A reach with no rows, in which one table changes.
struct Rehearsal<'a> {
    schema: &'a mut Schema,
    changing: usize,
}

impl Shelf for Rehearsal<'_> {
    fn changed(&mut self, table: usize) -> Option<Known> {
        (table == self.changing).then(|| known_of(self.schema, table, Rc::new([])))
    }

    fn fetch(&mut self, table: usize, wanted: &Known) -> Outcome<Known> {
        /// Of several columns, it is not known which tells most.
        const MOST_NEW_LOOKUPS: usize = 2;
        let slots =
            Vec::from_iter(sought(self.schema, table, wanted).into_iter().map(|(slot, _)| vec![slot]));
        let lookups = &mut self.schema.tables[table].lookups;
        if !slots.iter().any(|own| lookups.contains(own)) {
            lookups.extend(slots.into_iter().take(MOST_NEW_LOOKUPS));
        }
        Ok(known_of(self.schema, table, Rc::new([])))
    }
}

impl Schema {
    /// Adds the lookups that the reach of a statement will use.
    pub(crate) fn add_lookups(&mut self, bound: &Statement) {
        for changing in (0..self.tables.len()).filter(|_| depends_only_on_values(bound)) {
            // It needs none where it gives up.
            let _ = reach(bound, &mut Rehearsal { schema: self, changing });
        }
    }
}
