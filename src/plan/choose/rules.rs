//! Distinct answers under an `OR` of many rules.
//!
//! Without `DISTINCT`, each rule is a part that leaves out the pairs of the earlier ones. With it, one answer may come
//! from different pairs, so the answers of each rule are listed, and then made distinct together.

use super::Chooser;
use crate::{
    base::error::Result,
    plan::{
        cost::Cost,
        lower::parts::for_each_rule,
        node::{Concatenate, Indexing, Node, Project, Role},
    },
    query::statement::{Expression, Page, Select},
};

use super::tables::list;

impl Chooser<'_> {
    /// A `SELECT` of the same answers from a table of them all, if that costs less than `most`.
    pub(super) fn distinct_by_rules(&mut self, typed: &Select, most: Cost) -> Result<Option<Select>> {
        let found = typed.selecting(typed.outputs_and_keys());
        if !typed.is_distinct || !most.joins_rows() {
            return Ok(None);
        }
        let Some(rules) = for_each_rule(&found) else { return Ok(None) };
        let joins = rules.iter().map(|rule| self.joins(rule)).collect::<Result<Vec<_>>>()?;
        if joins.iter().map(|own| own.cost()).sum::<Cost>() >= most {
            return Ok(None);
        }
        let numbers = Vec::from_iter(0..found.outputs.len());
        let columns_of = |chooser: &Self, table| -> Vec<Expression> {
            numbers.iter().map(|&column| chooser.column(table, 0, column)).collect()
        };
        let mut branches = Vec::new();
        for joins in joins {
            let input = self.run_new(
                Node::List(list(Indexing::new(joins, Page::default()), &found, &numbers)),
                Role::Needed,
            )?;
            // A sum may be an integer under one rule and need more digits under another, which concatenating allows.
            let columns = columns_of(self, input).iter().map(Expression::within_table).enumerate().collect();
            branches.push(Project { input, filters: Vec::new(), columns });
        }
        let all =
            self.run_new(Node::Concatenate(Concatenate { branches, is_charged: false }), Role::Needed)?;
        let distinct = Select { is_distinct: true, ..Select::of_table(all, columns_of(self, all)) };
        let node = self.answers(&distinct, &numbers)?;
        let table = self.run_new(node, Role::Needed)?;
        Ok(Some(Select { page: typed.page, ..self.computed_from(table, typed, &found) }))
    }
}
