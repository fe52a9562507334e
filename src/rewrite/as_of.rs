//! An `ASOF` join is a sweep, in which each row of the left takes the last of the right before it.
//!
//! ```sql
//! SELECT a.id, b.y FROM a ASOF LEFT JOIN b ON a.k = b.k AND a.t >= b.t
//!
//! SELECT id, last_value(y) OVER (PARTITION BY k ORDER BY t, is_right ROWS UNBOUNDED PRECEDING)  -- among the right's
//! FROM (SELECT NULL AS id, y, k, t, true AS is_right FROM b UNION ALL SELECT id, NULL, k, t, NULL FROM a)
//! QUALIFY is_right IS NULL
//! ```

use super::sweep::{Link, Sweep, with_calls};
use crate::{
    base::error::Result,
    query::{
        statement::{Expression, JoinKind, Rows, Select, Statement},
        window::Which,
    },
};

pub(super) fn interleave_sides(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Outer(join) = rows else { return Ok(()) };
    let JoinKind::AsOf { keeps_lone_rows } = join.kind else { return Ok(()) };
    let links = join.on.iter().map_while(|condition| Link::of(condition, [0, 1]));
    let (orders, equalities): (Vec<Link>, Vec<Link>) = links.partition(|link| link.comparison.is_order());
    let odd_one = join.on.get(orders.len() + equalities.len()).or((orders.len() != 1).then(|| &join.on[0]));
    if let Some(condition) = odd_one {
        let problem =
            "an ASOF JOIN supports equalities between its sides, and needs just one of <, <=, > and >=";
        return Err(condition.written.place.error(&statement.text, problem));
    }
    let sweep = Sweep::new(statement, join.sides, &equalities, &orders[0])?;

    let [left, right] = join.sides.map(|side| statement.tables[side].columns.len());
    let names = &statement.tables[sweep.table].columns;
    let of_the_nearest =
        |own: usize| (format!("{} of the nearest row", names[own]), sweep.pick(own, Which::Last));
    let calls = (left..left + right).chain([sweep.is_right]).map(of_the_nearest).collect();
    let (first_call, has_partner) = (names.len(), names.len() + right);
    let matched = with_calls(statement, sweep.table, calls)?;

    let column = |column: usize| Expression::column(0, column);
    let mut select = Select::of_table(matched, (0..left).chain(first_call..has_partner).map(column));
    select.conditions.push(column(sweep.is_right).null_test());
    select.conditions.extend((!keeps_lone_rows).then(|| column(has_partner).null_test().negated()));
    *rows = Rows::Select(select);
    Ok(())
}
