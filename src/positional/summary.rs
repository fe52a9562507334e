//! What a query does with its groups: `HAVING`, an order, a page and the outputs. There are few, so a row at a time will do.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::{
    answers::Answers,
    groups::GroupRow,
    projection::Outputs,
    scope::{Columns, Template},
};
use crate::{
    base::error::Result,
    query::statement::Page,
    value::{
        Direction, Value,
        expr::{datum::Datum, evaluate::Failure},
    },
};

pub(super) struct Summary {
    pub columns: Columns,
    pub conditions: Vec<Template>,
    pub keys: Vec<(Template, Direction)>,
    pub outputs: Outputs,
}

impl Summary {
    pub(super) fn answers(
        &self,
        mut rows: SmallVec<[GroupRow; 1]>,
        parameters: &[Value<'_>],
        page: Page,
    ) -> Result<Answers> {
        let located = |failure: Failure| failure.located(&self.columns.text);
        for condition in &self.conditions {
            let condition = self.columns.typed_condition(condition, parameters)?;
            let holds = rows.iter().map(|row| condition.holds(&|column| row[column].value()));
            let mut holds = holds.collect::<Result<Vec<bool>, _>>().map_err(located)?.into_iter();
            rows.retain(|_| holds.next() == Some(true));
        }
        // The values of the keys go after the columns.
        let width = self.columns.types.len();
        for (key, _) in &self.keys {
            let key = self.columns.typed(key, parameters)?.collated();
            for row in &mut rows {
                let value = Datum::owning(key.cell(&|column| row[column].value()).map_err(located)?.value());
                row.push(value);
            }
        }
        rows.sort_by(|a, b| {
            let mut orderings = self
                .keys
                .iter()
                .zip(width..)
                .map(|((_, way), at)| way.compare(&a[at].value(), &b[at].value()));
            orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
        });

        let kept = page.within(rows.len() as u128);
        let (rows, projection) =
            (&rows[kept.start as usize..kept.end as usize], self.outputs.typed(&self.columns, parameters)?);
        let mut cells = SmallVec::<[Datum<'static>; 4]>::new();
        for row in rows {
            for cell in projection.of_row(&|column| row[column].value()) {
                cells.push(Datum::owning(cell?.value()));
            }
        }
        Ok(Answers::of_values(projection, rows.len(), cells.drain(..).collect()))
    }
}
