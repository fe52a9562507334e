//! Typing the query's sums, by the extremes of their terms.

use super::Database;
use crate::{
    Error, Result,
    conjunctive::{Definition, Query, Var},
    text::quoted,
    value::{
        Decimal, Type, ordinal_float,
        sum::{Formula, Overflow, Sum},
    },
};

pub(super) fn overflow(query: &Query, sum: Var) -> Error {
    Error::query(format!(
        "the sum {} overflows: it needs more than 38 digits",
        quoted(&query.variables[sum].label)
    ))
}

impl Database {
    /// Gives every sum of the query its formula.
    pub(super) fn type_sums(&mut self, query: &Query) -> Result<()> {
        self.domains.resize(query.variables.len(), None);
        for variable in self.formulas.len()..query.variables.len() {
            let formula = match &query.variables[variable].definition {
                Definition::Columns { .. } | Definition::Expression(_) => None,
                Definition::Sum(sum) => Some(self.typed(query, variable, sum)?),
                Definition::Share { sum, terms } => {
                    Some(self.formula(*sum).share(|term| terms.contains(&term)))
                }
            };
            self.formulas.push(formula);
        }
        Ok(())
    }

    fn typed(&mut self, query: &Query, variable: Var, sum: &Sum<Var>) -> Result<Formula> {
        let spans_tables =
            !query.atoms.iter().any(|atom| query.operands(variable).is_subset(&atom.variables()));
        let table_of = |term: Var| {
            query.atoms.iter().position(|atom| spans_tables && atom.variables().contains(term)).unwrap_or(0)
        };
        let mut formula = Formula::new(sum, |term| (self.domain(term).value_type, table_of(term)))
            .map_err(|Overflow| overflow(query, variable))?;
        // The answers are never all seen, so a sum that spans tables must be safe for any mix of its terms.
        let is_float = formula.result == Type::Float;
        let is_safe = |this: &Self| {
            if is_float {
                !spans_tables || this.largest_magnitude(&formula).is_finite()
            } else {
                this.extremes(&formula).is_some()
            }
        };
        if !is_safe(self) {
            // The extreme terms may be in rows that join with nothing.
            self.reduce();
        }
        if spans_tables && !is_safe(self) {
            let name = quoted(&query.variables[variable].label);
            let problem = format!(
                "the sum {name} spans tables, and has a term that is NaN, infinite or too large to add; filter such rows out"
            );
            return Err(if is_float { Error::query(problem) } else { overflow(query, variable) });
        }
        if let Some((least, most)) = self.extremes(&formula).filter(|_| !is_float) {
            formula.narrow_to(least, most);
        }
        Ok(formula)
    }

    /// The least and the greatest ordinal that a variable has in the rows.
    fn bounds(&self, variable: Var) -> Option<(i128, i128)> {
        let (domain, relation) = (
            self.domain(variable),
            self.relations.iter().find(|relation| relation.variables.contains(&variable))?,
        );
        let null = domain.null_code();
        let codes = relation.column(variable).iter().filter(|&&code| code != null);
        let (first, last) =
            codes.fold((u32::MAX, 0), |(first, last), &code| (first.min(code), last.max(code)));
        domain.ordinal(first).zip(domain.ordinal(last)).map(|(a, b)| (a.min(b), a.max(b)))
    }

    fn largest_magnitude(&self, formula: &Formula) -> f64 {
        let terms = formula.terms.iter().filter_map(|term| {
            let (least, most) = self.bounds(term.input)?;
            let magnitude = term.input_type.value(least.abs().max(most.abs())).as_float()?;
            Some(magnitude * ordinal_float(term.multiplier).abs())
        });
        terms.sum::<f64>() + ordinal_float(formula.constant).abs()
    }

    /// Bounds on an exact sum and on every part of it; `None` if they pass 38 digits.
    fn extremes(&self, formula: &Formula) -> Option<(i128, i128)> {
        let (mut least, mut most) = (formula.constant.min(0), formula.constant.max(0));
        for term in &formula.terms {
            let (low, high) = self.bounds(term.input).unwrap_or((0, 0));
            let (a, b) = (low.checked_mul(term.multiplier)?, high.checked_mul(term.multiplier)?);
            (least, most) = (least.checked_add(a.min(b).min(0))?, most.checked_add(a.max(b).max(0))?);
        }
        Decimal::new(least, 0).and(Decimal::new(most, 0)).map(|_| (least, most))
    }
}
