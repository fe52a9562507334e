//! The weight of the answers. It is read as one more key of `ORDER BY` would be, and becomes the last output.

use std::{ops::Range, sync::Arc};

use sqlparser::ast::{self, SelectItem, SetExpr};

use super::{
    Binder,
    expression::unparenthesized,
    syntax::{self, Tokens},
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    query::{
        Given, Headers, TableName,
        statement::{Expression, Item, Rows, Select, Statement},
    },
    value::expr::{Operation, collation::Collation, dialect::Dialect},
};

/// The two as one text, in which an error can point at either.
pub(super) fn after_query(query: &str, weight: &str) -> String {
    format!("{query}\nSELECT\n{weight}")
}

/// A `SELECT` of the weight, which lies on the same lines as in [`after_query`].
pub(super) fn by_itself(query: &str, weight: &str) -> String {
    after_query(&"\n".repeat(query.matches('\n').count()), weight)
}

/// Of a text from [`by_itself`].
pub(super) fn parse(text: &str, dialect: Dialect) -> Result<(ast::Expr, Tokens<'_>)> {
    let (query, tokens, _) = syntax::parse(text, dialect)?;
    if let SetExpr::Select(select) = &*query.body
        && let [SelectItem::UnnamedExpr(weight)] = &select.projection[..]
        && query.to_string() == format!("SELECT {weight}")
        && tokens.parameter_count() == 0
    {
        return Ok((weight.clone(), tokens));
    }
    Err(Error::query("the weight must be one expression, with no parameters"))
}

fn item(expression: Expression) -> Item {
    Item { is_weight: true, alias: Some("the weight of the answer".to_owned()), ..Item::unnamed(expression) }
}

/// Whether the expression has one value in all rows that agree in the outputs.
fn follows_from(expression: &Expression, select: &Select) -> bool {
    let varies = expression.as_leaf().is_some()
        || matches!(expression.operation(), Some(Operation::Random(_) | Operation::Window(_)));
    select.output_of(expression).is_some()
        || (!varies && expression.arguments.iter().all(|own| follows_from(own, select)))
}

impl Binder<'_> {
    /// Adds it to the current frame, if that is the root's.
    pub(super) fn weight(&mut self) -> Result<()> {
        let Some((expr, tokens)) = self.weight.take_if(|_| self.outer_frames.len() == 1) else {
            return Ok(());
        };
        let (of_the_query, was_grouped) =
            (std::mem::replace(&mut self.tokens, tokens), self.frame.grouping.is_used());
        // A number is no ordinal here.
        let weight = match unparenthesized(&expr) {
            ast::Expr::Identifier(_) => self.key(&expr),
            _ => self.expression(&expr),
        };
        self.tokens = of_the_query;
        let (weight, select) = (weight?, &mut self.frame.select);
        if self.frame.grouping.is_used() && !was_grouped {
            return Err(weight
                .written
                .place
                .error(self.text, "the weight has an aggregate, but the query has no groups"));
        }
        if select.is_distinct && !follows_from(&weight, select) {
            let problem = "the weight must follow from the selected columns, as the answers are distinct";
            return Err(weight.written.place.error(self.text, problem));
        }
        select.outputs.push(item(weight));
        Ok(())
    }
}

/// Gives a rule a weight, which is SQL over the variables of its head.
pub(in crate::query) fn add_to_rule(rule: &mut Statement, weight: &str) -> Result<()> {
    let text = by_itself(&rule.text, weight);
    parse(&text, Dialect::DuckDb)?;
    let mut head = Head(rule.root.outputs.iter().map(|output| output.name.clone()).collect());
    let bound = super::parse(&format!("{text}\nFROM head"), &[], &Given::default(), &mut head)?;
    let expression = &bound.root.outputs[0].expression;
    let is_plain = matches!(&bound.tables[..], [only] if matches!(only.rows, Rows::Stored(_)))
        && expression.leaves().iter().all(|own| own.column < head.0.len())
        && expression.draws().next().is_none();
    if !is_plain {
        return Err(Error::query(format!(
            "the weight of a rule must follow from its head, which {} does not",
            quoted(weight)
        )));
    }
    let in_rule = |column: usize| rule.root.outputs[column].expression.clone();
    let expression = expression.substituted(|own, leaf| in_rule(own.column).written_as(leaf.written.clone()));
    rule.root.outputs.push(item(expression));
    rule.text = after_query(&rule.text, weight).into();
    Ok(())
}

/// A table with these columns, under any name.
struct Head(Vec<String>);

impl Headers for Head {
    fn table(&mut self, _: TableName<'_>) -> Result<(usize, Vec<String>)> {
        Ok((0, self.0.clone()))
    }

    fn struct_fields(&self, _: usize) -> Range<usize> {
        self.0.len()..self.0.len()
    }

    fn dialect(&self) -> Result<Dialect> {
        Ok(Dialect::DuckDb)
    }

    fn collation_of(&self, _: usize, _: usize) -> Option<Arc<Collation>> {
        None
    }

    fn default_collation(&self) -> Option<Arc<Collation>> {
        None
    }

    fn collation_called(&mut self, _: &str) -> Result<Option<Arc<Collation>>> {
        Ok(None)
    }
}
