//! An `ASOF` join sorts the rows of both sides together. Each row of the left then takes the last of the right before it.
//!
//! ```sql
//! SELECT a.id, b.y FROM a ASOF LEFT JOIN b ON a.k = b.k AND a.t >= b.t
//!
//! SELECT id, last_value(y) OVER (PARTITION BY k ORDER BY t, is_right ROWS UNBOUNDED PRECEDING)  -- among the right's
//! FROM (SELECT NULL AS id, y, k, t, true AS is_right FROM b UNION ALL SELECT id, NULL, k, t, NULL FROM a)
//! QUALIFY is_right IS NULL
//! ```

use super::add_rewritten;
use crate::{
    base::error::Result,
    query::{
        statement::{Expression, JoinKind, Rows, Select, SetOperator, Statement, Windows},
        window::{Edge, Which, WindowCall, WindowFrame, WindowFunction},
    },
    value::{Direction, expr::Comparison},
};

/// A comparison between the sides. Each operand reads its side as source 0.
struct Link {
    operands: [Expression; 2],
    comparison: Comparison,
    /// Whether the right side was written first.
    is_flipped: bool,
}

pub(super) fn interleave_sides(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Outer(join) = rows else { return Ok(()) };
    let JoinKind::AsOf { keeps_lone_rows } = join.kind else { return Ok(()) };
    let (orders, mut links): (Vec<Link>, Vec<Link>) =
        join.on.iter().map_while(Link::of).partition(|link| link.comparison.is_order());
    let odd_one = join.on.get(orders.len() + links.len()).or((orders.len() != 1).then(|| &join.on[0]));
    if let Some(condition) = odd_one {
        let problem =
            "an ASOF JOIN supports equalities between its sides, and needs just one of <, <=, > and >=";
        return Err(condition.written.place.error(&statement.text, problem));
    }
    links.extend(orders);
    let widths = join.sides.map(|side| statement.tables[side].columns.len());
    let first_key = widths[0] + widths[1];
    let is_right = first_key + links.len();
    let mut names = join.sides.map(|side| statement.tables[side].columns.clone()).concat();
    names.extend(links.iter().map(|link| link.operands[0].text()).chain(["the side".to_owned()]));

    let mut branches = Vec::new();
    for side in [1, 0] {
        let own = |of: usize, value: Expression| if of == side { value } else { Expression::null() };
        let columns =
            (0..2).flat_map(|of| (0..widths[of]).map(move |column| own(of, Expression::column(0, column))));
        let keys = links.iter().map(|link| link.operands[side].clone());
        let outputs = columns.chain(keys).chain([own(1, Expression::constant(true.into()))]);
        let never_null = links.iter().filter(|link| side == 1 && link.comparison != Comparison::Same);
        let conditions = never_null.map(|link| link.operands[1].clone().null_test().negated()).collect();
        branches.push(add_rewritten(
            statement,
            Select { conditions, ..Select::of_table(join.sides[side], outputs) },
        )?);
    }
    let operator = SetOperator::Interleaving { ordered_column: is_right - 1 };
    let both = statement.add(names.clone(), Rows::Set { operator, branches })?;
    let column = |column: usize| Expression::column(0, column);
    let input = statement.add_select(Select::of_table(both, (0..=is_right).map(column)))?;

    let [by_key, by_side] = links[links.len() - 1].directions();
    let last_on_the_right = |value: usize| WindowCall {
        function: WindowFunction::Pick { value, among: Some(is_right), which: Which::Last },
        partition: (first_key..is_right - 1).collect(),
        order: vec![(is_right - 1, by_key), (is_right, by_side)],
        frame: WindowFrame { start: Edge::Unbounded, end: Edge::Rows(0) },
    };
    let picked: Vec<usize> = (widths[0]..first_key).chain([is_right]).collect();
    let calls = picked.iter().copied().map(last_on_the_right).collect();
    let (first_call, has_partner) = (names.len(), names.len() + widths[1]);
    names.extend(Vec::from_iter(picked.iter().map(|&own| format!("{} of the nearest row", names[own]))));
    let matched = statement.add(names, Rows::Windows(Windows::new(input, calls)))?;

    let mut select = Select::of_table(matched, (0..widths[0]).chain(first_call..has_partner).map(column));
    select.conditions.push(column(is_right).null_test());
    select.conditions.extend((!keeps_lone_rows).then(|| column(has_partner).null_test().negated()));
    *rows = Rows::Select(select);
    Ok(())
}

impl Link {
    fn of(condition: &Expression) -> Option<Self> {
        let (first, comparison, second) = condition.as_comparison()?;
        let is_flipped = match (first.only_source()?, second.only_source()?, comparison) {
            (_, _, Comparison::NotEqual) => return None,
            (0, 1, _) => false,
            (1, 0, _) => true,
            _ => return None,
        };
        let is_nocase = first.is_nocase() || second.is_nocase();
        let operand = |own: &Expression| {
            let alone = own.renamed(|column| column.moved(|_| 0));
            if is_nocase { alone.lowercased() } else { alone }
        };
        let operands = if is_flipped { [second, first] } else { [first, second] }.map(operand);
        Some(Self { operands, comparison, is_flipped })
    }

    /// How the operand sorts, and then the side, so that a row comes after just those of the right that it accepts.
    fn directions(&self) -> [Direction; 2] {
        let looks_ahead =
            matches!(self.comparison, Comparison::Less | Comparison::LessOrEqual) != self.is_flipped;
        let is_strict = matches!(self.comparison, Comparison::Less | Comparison::Greater);
        [
            Direction { descending: looks_ahead, nulls_first: true },
            Direction { descending: false, nulls_first: is_strict },
        ]
    }
}
