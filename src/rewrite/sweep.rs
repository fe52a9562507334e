//! Two tables sorted together, so that each row of the left comes after just the rows of the right that it accepts.
//!
//! ```text
//! ON a.k = b.k AND a.t >= b.t      k = 1:   b 2   b 4   a 4   b 7   a 9
//! ```
//!
//! A window up to a row of the left then sees all its partners, which are never joined with it.

use std::ops::Range;

use super::add_rewritten;
use crate::{
    base::error::Result,
    query::{
        statement::{ColumnRef, Expression, Rows, Select, SetOperator, Statement, TableId, Windows},
        window::{ColumnKey, Edge, Which, WindowCall, WindowFrame, WindowFunction},
    },
    value::{Direction, expr::Comparison},
};

/// A comparison between the sides. Each operand reads its side as source 0.
pub(super) struct Link {
    pub operands: [Expression; 2],
    pub comparison: Comparison,
}

pub(super) struct Sweep {
    /// The columns of both sides, then the operands of the links, and last `is_right`.
    pub table: TableId,
    /// The columns of the equalities.
    pub partition: Range<usize>,
    order: Vec<ColumnKey>,
    /// A column that is NULL in the rows of the left.
    pub is_right: usize,
}

impl Link {
    /// `sides` are the sources that are the left and the right.
    pub(super) fn of(condition: &Expression, sides: [usize; 2]) -> Option<Self> {
        let (first, comparison, second) = condition.as_comparison()?;
        let read = [first.only_source()?, second.only_source()?];
        let is_flipped = read == [sides[1], sides[0]];
        if comparison == Comparison::NotEqual || (read != sides && !is_flipped) {
            return None;
        }
        let is_nocase = first.is_nocase() || second.is_nocase();
        let operand = |own: &Expression| {
            let alone = own.renamed(|column| ColumnRef { source: 0, ..column });
            if is_nocase { alone.lowercased() } else { alone }
        };
        let operands = if is_flipped { [second, first] } else { [first, second] }.map(operand);
        Some(Self { operands, comparison: if is_flipped { comparison.flipped() } else { comparison } })
    }

    /// How the operand sorts, and then the side.
    fn directions(&self) -> [Direction; 2] {
        let looks_ahead = matches!(self.comparison, Comparison::Less | Comparison::LessOrEqual);
        let is_strict = matches!(self.comparison, Comparison::Less | Comparison::Greater);
        [
            Direction { descending: looks_ahead, nulls_first: true },
            Direction { descending: false, nulls_first: is_strict },
        ]
    }
}

impl Sweep {
    pub(super) fn new(
        statement: &mut Statement,
        sides: [TableId; 2],
        equalities: &[Link],
        comparison: &Link,
    ) -> Result<Self> {
        let links = || equalities.iter().chain([comparison]);
        let widths = sides.map(|side| statement.tables[side].columns.len());
        let mut names = sides.map(|side| statement.tables[side].columns.clone()).concat();
        let partition = names.len()..names.len() + equalities.len();
        let (compared, is_right) = (partition.end, partition.end + 1);
        names.extend(links().map(|link| link.operands[0].text()).chain(["the side".to_owned()]));

        let mut branches = Vec::new();
        for side in [1, 0] {
            let own = |of: usize, value: Expression| if of == side { value } else { Expression::null() };
            let columns = (0..2)
                .flat_map(|of| (0..widths[of]).map(move |column| own(of, Expression::column(0, column))));
            let keys = links().map(|link| link.operands[side].clone());
            let outputs = columns.chain(keys).chain([own(1, Expression::constant(true.into()))]);
            let never_null = links().filter(|link| side == 1 && link.comparison != Comparison::Same);
            let conditions = never_null.map(|link| link.operands[1].clone().null_test().negated()).collect();
            let branch = Select { conditions, ..Select::of_table(sides[side], outputs) };
            branches.push(add_rewritten(statement, branch)?);
        }
        let operator = SetOperator::Interleaving { ordered_column: compared };
        let table = statement.add(names, Rows::Set { operator, branches })?;
        let order = [compared, is_right].into_iter().zip(comparison.directions()).collect();
        Ok(Self { table, partition, order, is_right })
    }

    /// For a row of the left, a column of one of its partners.
    pub(super) fn pick(&self, value: usize, which: Which) -> WindowCall {
        WindowCall {
            function: WindowFunction::Pick { value, among: Some(self.is_right), which },
            partition: self.partition.clone().collect(),
            order: self.order.clone(),
            frame: WindowFrame { start: Edge::Unbounded, end: Edge::Rows(0) },
        }
    }
}

/// A table with a further column for each call, which comes with its name.
pub(super) fn with_calls(
    statement: &mut Statement,
    table: TableId,
    calls: Vec<(String, WindowCall)>,
) -> Result<TableId> {
    let mut names = statement.tables[table].columns.clone();
    let columns = (0..names.len()).map(|column| Expression::column(0, column));
    let input = statement.add_select(Select::of_table(table, columns))?;
    let (own_names, calls): (Vec<String>, Vec<WindowCall>) = calls.into_iter().unzip();
    names.extend(own_names);
    statement.add(names, Rows::Windows(Windows::new(input, calls)))
}
