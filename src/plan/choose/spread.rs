//! A query *spread* over the parts of the set operations that it reads, so that they are never computed.
//!
//! ```sql
//! SELECT f(x) FROM (SELECT … FROM a JOIN b UNION ALL SELECT … FROM c JOIN d) WHERE p
//! (SELECT f(x) FROM a JOIN b WHERE p) + (SELECT f(x) FROM c JOIN d WHERE p)
//! ```

use crate::{
    base::error::Result,
    plan::{
        lower::parts::{MOST_PARTS, SignedSum},
        signed::{Overlap, Part},
    },
    query::statement::{Expression, Select},
    rewrite::merge_subqueries::merge,
    value::expr::subtype::ColumnType,
};

pub(super) struct Spread {
    /// It is typed, but its conditions still have their lookups.
    pub select: Select,
    /// In the order of their sources.
    pub sets: Vec<SpreadSet>,
}

/// One source of the query, which is a set operation.
pub(super) struct SpreadSet {
    pub source: usize,
    pub parts: SignedSum,
    /// The type of each of its columns.
    pub types: Vec<ColumnType>,
    pub branches: Branches,
}

/// What would be listed if a set operation were made as a table.
#[derive(Clone, Default)]
pub(super) struct Branches {
    /// The typed queries at the bottom.
    pub selects: Vec<Select>,
    /// Through how many set operations their rows would pass.
    pub depth: usize,
}

impl Spread {
    /// Whether the query selects every column of one set operation, and reads nothing else.
    fn passes_all_on(&self) -> bool {
        let is_selected = |column: usize| self.select.output_of(&Expression::column(0, column)).is_some();
        self.select.sources.len() == 1 && (0..self.sets[0].types.len()).all(is_selected)
    }

    /// Whether an expression could fail on a row that `EXCEPT` takes away.
    pub(super) fn may_fail_on_other_rows(&self) -> bool {
        let mut cancelling = self.sets.iter().filter(|set| set.parts.overlap() == Overlap::Cancelling);
        cancelling.any(|set| {
            let mut nodes = self.select.expressions().flat_map(Expression::nodes);
            nodes.any(|node| node.may_fail() && node.sources().contains(&set.source))
        })
    }

    /// The columns that must be selected too, so that what is distinct in a set operation stays so.
    pub(super) fn required_columns(&self) -> Vec<Expression> {
        let mut columns = Vec::new();
        for set in &self.sets {
            let Some(distinct) = set.parts.values().find(|part| part.is_distinct) else { continue };
            for (column, output) in distinct.outputs.iter().enumerate() {
                columns.push(Expression::column(set.source, column).with_type(output.expression.value_type));
            }
        }
        columns
    }

    /// The parts of the query, with these outputs in place of its own, and no order or page.
    ///
    /// There are none if they would be too many, or would have to keep some duplicates and drop others.
    pub(super) fn parts(&self, outputs: &[Expression]) -> Result<Option<SignedSum>> {
        let count = self.sets.iter().map(|set| set.parts.parts.len()).fold(1, usize::saturating_mul);
        if count > MOST_PARTS || !self.has_one_semantics() {
            return Ok(None);
        }
        let outer = Select { is_distinct: false, ..self.select.selecting(outputs.iter().cloned()) };
        let mut parts = vec![Part { is_negative: false, value: outer }];
        // Merging renumbers the later sources, so they go first.
        for set in self.sets.iter().rev() {
            let others = std::mem::take(&mut parts);
            for inner in &set.parts.parts {
                for Part { is_negative, mut value } in others.iter().cloned() {
                    merge(&mut value, set.source, &inner.value)?;
                    parts.push(Part { is_negative: is_negative != inner.is_negative, value });
                }
            }
        }
        let sum = SignedSum {
            parts,
            is_set: self.sets[0].parts.is_set && self.passes_all_on(),
            may_repeat_across_parts: self.sets.iter().any(|set| set.parts.may_repeat_across_parts),
            has_only_answers: self.sets.iter().all(|set| set.parts.has_only_answers),
        };
        Ok(if self.select.is_distinct { sum.distinct() } else { Some(sum) })
    }

    /// Whether each part would count all its duplicates, or none. A conjunctive query can do only one or the other.
    fn has_one_semantics(&self) -> bool {
        let inner = || self.sets.iter().flat_map(|set| set.parts.values());
        if !inner().any(|part| part.is_distinct) {
            true
        } else if self.select.is_distinct {
            self.passes_all_on()
        } else {
            let reads_only_sets = self.sets.len() == self.select.sources.len();
            self.select.sources.len() == 1 || (reads_only_sets && inner().all(|part| part.is_distinct))
        }
    }
}
