//! Conditions as an equality on a hidden variable (Tziavelis, Gatterbauer and Riedewald, *Beyond Equi-joins*).
//!
//! The values of the compared variable are halved again and again. A row of its atom joins each of the O(log n)
//! *ranges* that hold its value, and a row of the other atom the O(log n) that make up what it accepts. So a pair
//! that passes meets in exactly one range. That serves where a cut does not, at a logarithmic factor.

use super::Shape;
use crate::{
    plan::conjunctive::{Binding, Definition, Member, Query, Var, VarSet, Variable},
    value::{Direction, Type, expr::Expr},
};

/// With more choices than this, only the first are tried.
const MOST_TRIED: usize = 6;

#[derive(Clone, Debug)]
pub(crate) struct Halving {
    /// They have left the query.
    pub conditions: Vec<Expr<Var>>,
    /// The variable whose values are halved, and its atom.
    pub compared: Var,
    pub holder: usize,
    /// The atom that has the conditions' other variables.
    pub prober: usize,
    /// The hidden variable.
    pub range: Var,
}

impl Halving {
    /// Each way to halve some of the open conditions, with the query that it leaves.
    pub(super) fn choices(query: &Query, shape: &Shape) -> Vec<(Self, Query)> {
        let mut tried: Vec<(Var, usize, usize)> = Vec::new();
        let holders = |variables: VarSet| {
            (0..shape.edges.len()).filter(move |&atom| variables.is_subset(&shape.edges[atom]))
        };
        let mut choices = Vec::new();
        for condition in shape.open_conditions.iter().map(|&at| &query.conditions[at]) {
            for compared in
                condition.variables().iter().filter(|&variable| condition.turns(variable).is_some())
            {
                let pair = holders(VarSet::of(compared))
                    .flat_map(|holder| {
                        holders(condition.variables().without(compared))
                            .map(move |prober| (compared, holder, prober))
                    })
                    .max_by_key(|&(_, holder, prober)| (shape.edges[holder] & shape.edges[prober]).len());
                if let Some(pair) = pair.filter(|pair| !tried.contains(pair) && tried.len() < MOST_TRIED) {
                    tried.push(pair);
                    choices.push(Self::of(query, shape, pair));
                }
            }
        }
        choices
    }

    fn of(query: &Query, shape: &Shape, (compared, holder, prober): (Var, usize, usize)) -> (Self, Query) {
        let mut halved = query.clone();
        let is_taken = |condition: &mut Expr<Var>| {
            let others = condition.variables().without(compared);
            others != condition.variables()
                && others.is_subset(&shape.edges[prober])
                && condition.turns(compared).is_some()
        };
        let conditions = halved.conditions.extract_if(.., is_taken).collect();
        let range = halved.variables.len();
        let name = format!("range of {}", query.variables[compared].label);
        let members = [holder, prober].map(|atom| {
            let bindings = &mut halved.atoms[atom].bindings;
            bindings.push(Binding { name: name.clone(), content: Expr::null(), variable: range });
            Member { atom, binding: bindings.len() - 1 }
        });
        halved.variables.push(Variable {
            name: format!("({name})"),
            label: name,
            direction: Direction::default(),
            value_type: Type::Integer,
            definition: Definition::Columns { members: members.into(), nulls_match: false },
            must_be_stored: false,
        });
        (Self { conditions, compared, holder, prober, range }, halved)
    }
}
