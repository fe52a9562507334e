//! Settling the type of every column, jointly for those that are joined, and converting to it.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Mutex,
};

use rayon::prelude::*;

use super::{
    CsvOptions,
    batch::{Batch, Cell, Marking},
    infer::{Finding, TextColumn},
    reading::{Reading, null_word, without_unit},
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
        work::observer::Observer,
    },
    table::{
        chunk::Chunk,
        spill::{Held, Memory},
    },
    value::{
        Type, Value,
        expr::subtype::{ColumnType, Subtype},
    },
};

/// The wanted columns of one table.
pub(super) struct ScannedTable {
    pub name: String,
    pub columns: Vec<TableColumn>,
    pub batches: Vec<Batch<Held>>,
    pub options: CsvOptions,
}

pub(crate) struct TableColumn {
    pub name: String,
    /// Set by `--type`.
    pub forced: Option<Type>,
    pub is_added_up: bool,
    pub is_tested: bool,
    /// Columns with the same number are joined with each other.
    pub group: usize,
    pub has_values_elsewhere: bool,
}

/// What one column says about its own type.
struct Evidence<'a> {
    column: &'a TableColumn,
    text: TextColumn<'a>,
    /// Forced, or that of a typed file with values in it.
    firm: Option<Type>,
    /// What a typed file declares, even with no values.
    declared: Option<Type>,
    finding: Finding<'a>,
}

/// Returns the types by table and column.
pub(super) fn settle(
    tables: &mut [ScannedTable],
    observer: &dyn Observer,
    memory: &Memory,
) -> Result<Vec<Vec<ColumnType>>> {
    let columns: Vec<(&ScannedTable, usize)> =
        tables.iter().flat_map(|table| (0..table.columns.len()).map(move |slot| (table, slot))).collect();
    let evidence: Vec<Result<Evidence<'_>>> =
        columns.par_iter().map(|&(table, slot)| Evidence::of(table, slot)).collect();
    let mut evidence = evidence.into_iter().collect::<Result<Vec<_>>>()?;
    let mut groups: BTreeMap<usize, Vec<&Evidence<'_>>> = BTreeMap::new();
    evidence.iter().for_each(|member| groups.entry(member.column.group).or_default().push(member));
    let types = evidence
        .iter()
        .map(|member| member.joint_type(&groups[&member.column.group]))
        .collect::<Result<Vec<Type>>>()?;

    for (member, &value_type) in evidence.iter_mut().zip(&types) {
        match (value_type, member.finding.doubt.take(), &member.finding.warning) {
            (Type::Text, _, Some(warning)) if member.column.forced.is_none() => observer.warn(warning),
            (_, None, Some(warning)) if member.finding.value_type != Some(Type::Text) => {
                observer.warn(warning)
            }
            (Type::Text, ..) | (_, None, _) => {}
            (_, Some(doubt), _) => return Err(doubt),
        }
    }
    warn_of_null_words(&evidence, &types, observer);

    let marks = evidence
        .iter()
        .map(|member| (member.finding.reading.decimal_comma, member.finding.reading.date_order));
    let mut settled = types.into_iter().zip(marks).collect::<Vec<_>>().into_iter();
    let convert = |table: &mut ScannedTable| {
        let options = table.options.clone();
        let target = |(value_type, (decimal_comma, date_order))| {
            (value_type, Reading { decimal_comma, date_order, ..Reading::given(&options) })
        };
        table.convert(&settled.by_ref().take(table.columns.len()).map(target).collect::<Vec<_>>(), memory)
    };
    tables.iter_mut().map(convert).collect()
}

impl<'a> Evidence<'a> {
    fn of(table: &'a ScannedTable, slot: usize) -> Result<Self> {
        let column = &table.columns[slot];
        let (batches, typed): (Vec<&Batch<Held>>, Vec<&Batch<Held>>) =
            table.batches.iter().partition(|batch| !batch.markings[slot].is_typed());
        let text = TextColumn {
            batches,
            slot,
            failure: Mutex::default(),
            name: &column.name,
            is_used_as_a_number: column.is_added_up,
            is_used_as_a_truth: column.is_tested,
            qualified: format!("{}.{}", table.name, column.name),
        };
        let mut firm = column.forced;
        for batch in typed.iter().filter(|batch| {
            column.forced.is_none() && (column.has_values_elsewhere || batch.has_values(slot))
        }) {
            let own = batch.column_type(slot);
            let earlier = firm.unwrap_or(batch.column_type(slot));
            let clash = || {
                batch.cell(0, &column.name).error(format!(
                    "the column is {own} here but {earlier} in an earlier file; --type {}=TYPE picks one",
                    text.qualified
                ))
            };
            firm = Some(earlier.common(own).ok_or_else(clash)?);
        }
        let finding = if firm == Some(Type::Text) { Finding::default() } else { text.infer(&table.options) };
        text.finish()?;
        Ok(Self { column, declared: typed.first().map(|batch| batch.column_type(slot)), text, firm, finding })
    }

    fn joint_type(&self, group: &[&Self]) -> Result<Type> {
        let mut firm: Option<(Type, &Self)> = None;
        for (own, &member) in group.iter().filter_map(|member| Some((member.firm?, member))) {
            let (earlier, first) = firm.unwrap_or((own, member));
            let a = &first.text.qualified;
            let b = &member.text.qualified;
            let clash = || {
                Error::query(format!(
                    "{a} ({earlier}) cannot be joined with {b} ({own}); --type {b}=TYPE converts a column"
                ))
            };
            firm = Some((earlier.common(own).ok_or_else(clash)?, first));
        }
        let inferred = group.iter().filter_map(|member| member.finding.value_type);
        let joint = match firm {
            Some((firm, _)) => Some(inferred.fold(firm, |joint, own| joint.common(own).unwrap_or(joint))),
            None => inferred.reduce(|joint, own| joint.common(own).unwrap_or(Type::Text)),
        };
        let is_added_up = group.iter().any(|member| member.column.is_added_up);
        let declared = group
            .iter()
            .filter_map(|member| member.declared)
            .find(|declared| *declared != Type::Text || !is_added_up);
        Ok(match (self.column.forced, self.firm, self.finding.value_type, joint) {
            (Some(forced), ..) => forced,
            (.., Some(Type::Binary)) => Type::Binary,
            (_, Some(firm), inferred, _) => {
                inferred.and_then(|inferred| firm.common(inferred)).unwrap_or(firm)
            }
            // An exact number is compared with a float as a float, but it is not turned into one.
            (_, _, Some(exact), Some(Type::Float)) if exact.is_numeric() => exact,
            (.., joint) => joint.or(declared).unwrap_or(if is_added_up { Type::Integer } else { Type::Text }),
        })
    }
}

/// Warns where a word such as `NA` is NULL in one column of a file but text in another.
fn warn_of_null_words(evidence: &[Evidence<'_>], types: &[Type], observer: &dyn Observer) {
    let words = |member: &Evidence<'_>| {
        member.text.texts().filter_map(|cell| null_word(&cell)).collect::<std::collections::BTreeSet<_>>()
    };
    let files = |member: &Evidence<'_>| {
        member.text.batches.iter().map(|batch| batch.origin.label.clone()).collect::<HashSet<_>>()
    };
    let (texts, others): (Vec<_>, Vec<_>) =
        evidence.iter().zip(types).partition(|(_, value_type)| **value_type == Type::Text);
    for (member, _) in texts {
        for word in words(member) {
            let cell = member.text.find(word);
            let in_sample = cell.origin.csv.as_ref().is_some_and(|habits| habits.null_words.contains(&word));
            if in_sample
                || others.iter().any(|(other, _)| {
                    files(other).contains(&cell.origin.label) && words(other).contains(word)
                })
            {
                observer.warn(&format!("{cell}: {word} is text here, but NULL among the file's numbers; --null {word} makes it NULL everywhere"));
            }
        }
    }
}

impl ScannedTable {
    fn convert(&mut self, targets: &[(Type, Reading<'_>)], memory: &Memory) -> Result<Vec<ColumnType>> {
        let converted = self.batches.par_iter_mut().map(|batch| {
            for (((column, (kind, chunk)), &marking), &(target, reading)) in
                self.columns.iter().zip(&mut batch.columns).zip(&batch.markings).zip(targets)
            {
                if *kind == target {
                    continue;
                }
                let cell =
                    |row| Cell { origin: &batch.origin, lines: &batch.lines, row, column: &column.name };
                let why = if column.forced.is_some() { "" } else { ", as what it is joined or read with is" };
                let misfit = |(row, value): (usize, String)| {
                    let value = quoted(&value);
                    let name = format!("{}.{}", self.name, column.name);
                    cell(row).error(format!(
                        "{value} is not of type {target}{why}; --null makes a value NULL, \
                         and --type {name}=TYPE sets the type"
                    ))
                };
                let read = std::mem::take(chunk).into_chunk()?;
                let converted = convert(
                    read,
                    *kind,
                    target,
                    reading,
                    column.forced.is_some(),
                    marking == Marking::Unmarked,
                );
                *chunk = memory.hold(converted.map_err(misfit)?)?;
                *kind = target;
            }
            Ok(())
        });
        converted.collect::<Vec<Result<()>>>().into_iter().collect::<Result<()>>()?;
        let has_values = |slot: usize| self.batches.iter().any(|batch| batch.has_values(slot));
        Ok(targets
            .iter()
            .enumerate()
            .map(|(slot, &(value_type, _))| ColumnType {
                value_type,
                has_values: self.columns[slot].has_values_elsewhere || has_values(slot),
                is_inferred: self.columns[slot].forced.is_none()
                    && self.batches.iter().any(|batch| !batch.markings[slot].is_typed()),
                subtype: self.subtype(slot, value_type),
            })
            .collect())
    }

    /// The one that all files agree on. A file without values in the column has no say, unless no file has any.
    fn subtype(&self, slot: usize, value_type: Type) -> Subtype {
        let has_values = self.batches.iter().any(|batch| batch.has_values(slot));
        let telling = || self.batches.iter().filter(move |batch| batch.has_values(slot) || !has_values);
        match value_type {
            Type::Float
                if !self.batches.is_empty()
                    && telling().all(|batch| batch.markings[slot] == Marking::Typed(Subtype::Single)) =>
            {
                Subtype::Single
            }
            Type::Decimal { scale: 0 }
                if self.columns[slot].forced.is_some()
                    || telling().any(|batch| batch.markings[slot] == Marking::Typed(Subtype::Decimal)) =>
            {
                Subtype::Decimal
            }
            Type::Float | Type::Text
                if telling().any(|batch| batch.markings[slot] == Marking::Typed(Subtype::Mixed))
                    && self.columns[slot].forced.is_none() =>
            {
                Subtype::Mixed
            }
            Type::Integer
                if telling().any(|batch| batch.markings[slot] == Marking::Typed(Subtype::Narrow)) =>
            {
                Subtype::Narrow
            }
            _ => Subtype::Plain,
        }
    }
}

/// On failure, the first row whose value the target does not have, and that value.
fn convert(
    chunk: Chunk,
    kind: Type,
    target: Type,
    reading: Reading<'_>,
    may_round: bool,
    is_spelled: bool,
) -> Result<Chunk, (usize, String)> {
    match target {
        Type::Text => Ok(chunk.into_text(kind)),
        // Bytes that happened to be UTF-8.
        Type::Binary if kind == Type::Text && !is_spelled => Ok(chunk.cast(kind, target)),
        _ => chunk.mapped(kind, target, |value| {
            let read = match value {
                Value::Text(cell) if target.is_kept_as_text() => target.read(cell),
                Value::Text(cell) if may_round && target.is_numeric() => {
                    reading.value(cell, target).or_else(|| reading.value(&without_unit(cell)?, target))
                }
                Value::Text(cell) => reading.value(cell, target),
                Value::Integer(integer)
                    if target == Type::Float
                        && !may_round
                        && integer as f64 as i128 != i128::from(integer) =>
                {
                    None
                }
                _ if kind.common(target).is_some() => Some(value),
                _ if target.is_kept_as_text() => None,
                _ => reading.value(&value.to_string(), target),
            };
            match read {
                Some(Value::Null) => Ok(Value::Null),
                _ => read
                    .map(|read| target.cast(read))
                    .filter(|cast| !cast.is_null())
                    .ok_or_else(|| value.to_string()),
            }
        }),
    }
}
