//! Typing the query's sums, by the extremes of their terms.

use super::facts::Facts;
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    plan::conjunctive::{Definition, Query, Var},
    value::{
        Decimal, Type, ordinal_float,
        sum::{Formula, Overflow, Sum},
    },
};

pub(crate) fn overflow(query: &Query, sum: Var) -> Error {
    Error::query(format!(
        "the sum {} overflows: it needs more than 38 digits",
        quoted(&query.variables[sum].label)
    ))
}

/// Each variable that is a sum has a formula.
pub(crate) type Formulas = Vec<Option<Formula>>;

/// Gives every sum of the query that has none its formula.
pub(super) fn type_sums(query: &Query, facts: &mut dyn Facts, formulas: &mut Formulas) -> Result<()> {
    for variable in formulas.len()..query.variables.len() {
        let formula = match &query.variables[variable].definition {
            Definition::Columns { .. } | Definition::Expression(_) => None,
            Definition::Sum(sum) => Some(typed(query, facts, variable, sum)?),
            Definition::Share { sum, terms } => {
                formulas[*sum].as_ref().map(|whole| whole.share(|term| terms.contains(&term)))
            }
        };
        formulas.push(formula);
    }
    Ok(())
}

fn typed(query: &Query, facts: &mut dyn Facts, variable: Var, sum: &Sum<Var>) -> Result<Formula> {
    let spans_tables = !query.atoms.iter().any(|atom| query.operands(variable).is_subset(&atom.variables()));
    let atom_of =
        |term: Var| query.atoms.iter().position(|atom| atom.variables().contains(term)).unwrap_or(0);
    let describe =
        |term: Var| (query.variables[term].value_type, if spans_tables { atom_of(term) } else { 0 });
    let mut formula = Formula::new(sum, describe).map_err(|Overflow| overflow(query, variable))?;
    let bounds_in = |facts: &mut dyn Facts| -> Result<Vec<Bounds>> {
        formula.terms.iter().map(|term| facts.bounds(atom_of(term.input), term.input)).collect()
    };

    // The answers are never all seen, so a sum that spans tables must be safe for any mix of its terms.
    let is_float = formula.result == Type::Float;
    let is_safe = |bounds: &[Bounds]| {
        if is_float {
            !spans_tables || largest_magnitude(&formula, bounds).is_finite()
        } else {
            extremes(&formula, bounds).is_some()
        }
    };
    let mut bounds = bounds_in(facts)?;
    if !is_safe(&bounds) {
        // The extreme terms may be in rows that join with nothing.
        facts.reduce()?;
        bounds = bounds_in(facts)?;
    }
    if spans_tables && !is_safe(&bounds) {
        let name = quoted(&query.variables[variable].label);
        let problem = format!(
            "the sum {name} spans tables, and has a term that is NaN, infinite or too large to add; filter such rows out"
        );
        return Err(if is_float { Error::query(problem) } else { overflow(query, variable) });
    }
    if !is_float && let Some((least, most)) = extremes(&formula, &bounds) {
        formula.narrow_to(least, most);
    }
    Ok(formula)
}

/// The least and the greatest ordinal of a term.
type Bounds = Option<(i128, i128)>;

fn largest_magnitude(formula: &Formula, bounds: &[Bounds]) -> f64 {
    let terms = formula.terms.iter().zip(bounds).filter_map(|(term, bounds)| {
        let (least, most) = (*bounds)?;
        let magnitude = term.input_type.value(least.abs().max(most.abs())).as_float()?;
        Some(magnitude * ordinal_float(term.multiplier).abs())
    });
    terms.sum::<f64>() + ordinal_float(formula.constant).abs()
}

/// Bounds on an exact sum and on every part of it; `None` if they pass 38 digits.
fn extremes(formula: &Formula, bounds: &[Bounds]) -> Bounds {
    let mut least = formula.constant.min(0);
    let mut most = formula.constant.max(0);
    for (term, bounds) in formula.terms.iter().zip(bounds) {
        let (low, high) = bounds.unwrap_or((0, 0));
        let a = low.checked_mul(term.multiplier)?;
        let b = high.checked_mul(term.multiplier)?;
        least = least.checked_add(a.min(b).min(0))?;
        most = most.checked_add(a.max(b).max(0))?;
    }
    Decimal::new(least, 0).and(Decimal::new(most, 0)).map(|_| (least, most))
}
