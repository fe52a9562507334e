//! The reach across an outer join, where a row that gains or loses its last partner changes too.

use super::{Outcome, Reach, TooFar, selects::equated};
use crate::{
    live::values::{Known, Nulls, Port, Values, united},
    query::statement::{Expression, JoinKind, OuterJoin},
    value::expr::Operation,
};

/// Whether the columns of a side are NULL in the lone rows of the other.
fn is_padded(join: &OuterJoin, side: usize) -> bool {
    side == 1 || join.kind == JoinKind::Full
}

fn check_is_plain(join: &OuterJoin) -> Outcome<()> {
    let has_subquery = join
        .on
        .iter()
        .flat_map(Expression::nodes)
        .any(|node| matches!(node.operation(), Some(Operation::Subquery(_))));
    if matches!(join.kind, JoinKind::AsOf { .. }) || has_subquery || !join.arguments.is_empty() {
        Err(TooFar)
    } else {
        Ok(())
    }
}

impl Reach<'_> {
    pub(super) fn touch_outer_join(&mut self, join: &OuterJoin) -> Outcome<Option<Known>> {
        check_is_plain(join)?;
        let mut changes = Vec::new();
        for side in 0..2 {
            let Some(changed) = self.touch(join.sides[side])? else { continue };
            let partners = self.partners(join, side, &changed)?;
            if is_padded(join, side) {
                self.partners(join, 1 - side, &partners)?;
            }
            changes.push(self.side_by_side(join, side, [changed, partners]));
        }
        Ok(united(changes))
    }

    pub(super) fn complete_outer_join(&mut self, join: &OuterJoin, wanted: &Known) -> Outcome<Known> {
        check_is_plain(join)?;
        // NULL in a padded side may stand for no row of it.
        let of_side = |side: usize| -> Known {
            let columns = self.columns_of_side(join, side);
            let own = |(&port, values): (&Port, &Values)| match port {
                Port::Column(at)
                    if columns.contains(&at) && (values.nulls == Nulls::Never || !is_padded(join, side)) =>
                {
                    Some((Port::Column(at - columns.start), values.clone()))
                }
                _ => None,
            };
            wanted.iter().filter_map(own).collect()
        };
        let side = usize::from(of_side(0).is_empty() && !of_side(1).is_empty());
        let wanted = of_side(side);
        let found = self.complete(join.sides[side], &wanted)?;
        let partners = match join.kind {
            JoinKind::Full if wanted.is_empty() => self.complete(join.sides[1], &wanted)?,
            _ => self.partners(join, side, &found)?,
        };
        Ok(self.side_by_side(join, side, [found, partners]))
    }

    /// Completes the other side for some rows of this one.
    fn partners(&mut self, join: &OuterJoin, side: usize, known: &Known) -> Outcome<Known> {
        let across = |condition: &Expression| {
            let (columns, nulls_match) = equated(condition)?;
            let [own, other] =
                [side, 1 - side].map(|side| columns.iter().find(|column| column.source == side));
            Some((Port::Column(other?.column), known.get(&Port::Column(own?.column))?.equated(nulls_match)))
        };
        self.complete(join.sides[1 - side], &join.on.iter().filter_map(across).collect())
    }

    fn columns_of_side(&self, join: &OuterJoin, side: usize) -> std::ops::Range<usize> {
        let [first, second] = join.sides.map(|own| self.statement.tables[own].columns.len());
        if side == 0 { 0..first } else { first..first + second }
    }

    /// What is known of the join, from what is of a side and of the other.
    fn side_by_side(&self, join: &OuterJoin, side: usize, both: [Known; 2]) -> Known {
        let mut all = Known::new();
        for (side, known) in [side, 1 - side].into_iter().zip(both) {
            let first = self.columns_of_side(join, side).start;
            for (port, values) in known {
                let nulls = if is_padded(join, side) { Nulls::Too } else { values.nulls };
                if let Port::Column(at) = port {
                    all.insert(Port::Column(first + at), Values { nulls, ..values });
                }
            }
        }
        all
    }
}
