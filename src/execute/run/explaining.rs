//! Planning a statement without building it.

use std::collections::BTreeMap;

use super::{Planned, Run, Tables, indexing::Way, signed_sums::PlannedSum, typing::Columns};
use crate::{
    base::error::Result,
    execute::explain::Explanation,
    plan::{
        conjunctive::Query,
        elimination::{Goal, Layout},
        lower::variables::{Purpose, conjunctive},
    },
    query::statement::Statement,
    value::{
        Type,
        expr::{subtype::Subtype, typing::ColumnType},
    },
};

/// For a rule that comes with no tables.
pub(crate) fn explain_without_rows(statement: &Statement) -> Result<Explanation> {
    let unknown = ColumnType::new(Type::Integer, Subtype::Plain, false);
    let select =
        Columns { statement, frames: &BTreeMap::new(), select: &statement.root, types: &|_| unknown }
            .typed()?;
    let query = conjunctive(statement, &select, Purpose::Index)?;
    Ok(Explanation::new(&query, &query, None))
}

impl Run<'_> {
    pub(crate) fn explain(&mut self) -> Result<Explanation> {
        let root = self.statement.root.clone();
        let explanation = match self.sum_of_set(&root)? {
            Some(sum) => self.explain_sum(sum)?,
            None => {
                let select = self.typed(root.clone())?;
                let for_selection = self.conjunctive(&select, Goal::Selection)?;
                match self.choose(&select, Tables::UseUp)?.way {
                    Way::One(planned) => self.explain_planned(*planned, Some(&for_selection))?,
                    Way::Sum(sum) => self.explain_sum(sum)?,
                }
            }
        };
        Ok(explanation.with_page(root.page))
    }

    fn explain_planned(&mut self, planned: Planned, for_selection: Option<&Query>) -> Result<Explanation> {
        let (mut planned, _claim) = planned.prepared(self.observer)?;
        let outcome = planned.eliminate(self.ledger.remaining(), self.observer)?;
        let measured = self.measured(&planned, &outcome);
        let explanation = Explanation::new(
            &planned.plan.written,
            for_selection.unwrap_or(&planned.plan.written),
            Some(measured),
        );
        self.ledger.spent += if outcome.layers.is_some() { outcome.joined_rows() as u64 } else { 0 };
        Ok(explanation)
    }

    fn explain_sum(&mut self, sum: PlannedSum) -> Result<Explanation> {
        let order = Layout::of_keys(&sum.query).order_text(&sum.query);
        let parts = sum
            .parts
            .into_iter()
            .map(|(is_negative, part)| Ok((is_negative, self.explain_planned(part, None)?)));
        Ok(Explanation::of_parts(&order, parts.collect::<Result<_>>()?))
    }
}
