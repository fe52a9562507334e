//! Which collation a text has, and the keys that stand for it in sorts, groups and comparisons.

use std::sync::Arc;

use sqlparser::ast::{Expr, ObjectName};

use super::Binder;
use crate::{
    base::{error::Result, text::quoted},
    query::statement::{Expression, Rows, TableId},
    value::{
        Value,
        expr::{
            Comparison, Operation, Written,
            collation::{Collated, Collating, Collation, KEY_NAME, Letters, Order, Purpose, Reach, Traits},
        },
        print::usual_uuid,
    },
};

/// What the databases call the order of bytes.
const NAMES_OF_BYTES: [&str; 4] = ["binary", "c", "posix", "ucs_basic"];

pub(super) fn is_loose(expression: &Expression) -> bool {
    expression.collation().is_some_and(|own| own.collation.traits.is_loose)
}

impl Binder<'_> {
    /// `COLLATE`.
    pub(super) fn collate(&mut self, expr: &Expr, text: &Expr, name: &ObjectName) -> Result<Expression> {
        let text = self.expression(text)?;
        let name = name.0.last().and_then(|part| part.as_ident()).map_or("", |name| &name.value);
        let collation = match self.headers.collation_called(name)? {
            Some(collation) => collation,
            None if name.eq_ignore_ascii_case("nocase") => {
                return Ok(text.with_collation(Some(of_bytes(name, Letters::Simple))).nocase_if(true));
            }
            None if NAMES_OF_BYTES.iter().any(|own| name.eq_ignore_ascii_case(own)) => {
                return Ok(text.with_collation(Some(of_bytes(name, Letters::Ascii))));
            }
            None => {
                let problem = format!(
                    "COLLATE {name}, or any collation but NOCASE, BINARY and those of a database, is not supported"
                );
                return Ok(self.refuse_expression(expr, problem));
            }
        };
        let origin = text.collation().and_then(|own| own.origin);
        Ok(text.with_collation(Some(Collated { collation, is_explicit: true, origin })))
    }

    /// Its own, or else the database's if it is text.
    pub(super) fn collation_of(&self, expression: &Expression) -> Option<Collated> {
        let default = || self.headers.default_collation().filter(|_| expression.is_surely_text());
        expression.collation().or_else(|| default().map(Collated::implicit))
    }

    /// That of a result which is one of its values.
    pub(super) fn collation_of_choice(&self, expression: &Expression) -> Option<Collated> {
        self.collation_of(expression)?.reaching(Reach::Choices)
    }

    pub(super) fn collation_of_column(&self, table: TableId, column: usize) -> Option<Collated> {
        // A chain of set operations is searched with no recursion, and a branch that is read many times over, once.
        let (mut pending, mut seen, mut found) = (vec![table], vec![table], Vec::new());
        while let Some(own) = pending.pop() {
            match &self.statement.tables[own].rows {
                &Rows::Stored(number) => {
                    found.extend(self.headers.collation_of(number, column).map(|collation| Collated {
                        origin: Some((number, column)),
                        ..Collated::implicit(collation)
                    }))
                }
                Rows::Select(select) => {
                    found.extend(select.outputs.get(column).and_then(|own| own.expression.collation()))
                }
                Rows::Values(rows) => {
                    found.extend(rows.iter().find_map(|row| self.collation_of(row.get(column)?)))
                }
                Rows::Set { branches, .. } => {
                    pending.extend(branches.iter().rev().filter(|branch| !seen.contains(branch)));
                    seen.extend(branches);
                }
                _ => {}
            }
        }
        let found = if seen.len() == 1 {
            found.pop()
        } else {
            Collated::strongest(found.into_iter().filter_map(|own| own.reaching(Reach::Column)))
        };
        found.map(|own| Collated { is_explicit: false, ..own })
    }

    /// A column of a table as source 0.
    pub(super) fn collated_column(&self, table: TableId, column: usize) -> Expression {
        Expression::column(0, column).with_collation(self.collation_of_column(table, column))
    }

    /// What sorts in its place.
    pub(super) fn sorting(&mut self, expression: Expression) -> Expression {
        match self.collation_of(&expression) {
            Some(own) => self.stand_in(expression, &own.collation, Purpose::Sorting(own.origin)),
            None => expression,
        }
    }

    /// What tells its groups apart. That is what sorts it, if anything does, so that a partition can start the query's order.
    pub(super) fn partitioning(&mut self, expression: Expression) -> Expression {
        let has_keys =
            |own: Collated| own.collation.traits.is_loose || matches!(own.collation.order, Order::Keys(_));
        if self.collation_of(&expression).is_some_and(has_keys) {
            self.sorting(expression)
        } else {
            expression
        }
    }

    /// The collation under which operands meet.
    pub(super) fn common_collation(&self, operands: &[Expression]) -> Option<Arc<Collation>> {
        let own = operands.iter().filter_map(|operand| operand.collation()?.reaching(Reach::Column));
        let default =
            || self.headers.default_collation().filter(|_| operands.iter().all(Expression::is_surely_text));
        Collated::strongest(own).map(|strongest| strongest.collation).or_else(default)
    }

    /// Puts in the place of each operand what is compared for it.
    pub(super) fn make_comparable(&mut self, operands: &mut [Expression], is_order: bool) {
        let Some(collation) = self.common_collation(operands) else { return };
        for operand in operands {
            let respelled = match (operand.as_constant(), &collation.order) {
                (Some(Value::Text(text)), Order::Uuid { .. }) => Some(usual_uuid(text)),
                (Some(Value::Text(text)), _) if collation.traits.padded_length.is_some() => {
                    Some(text.trim_end_matches(' ').to_owned())
                }
                _ => None,
            };
            if let Some(text) = respelled {
                *operand = Expression::constant(text.as_str().into()).written_as(operand.written.clone());
            }
            if is_order || collation.traits.is_loose {
                *operand = self.stand_in(operand.clone(), &collation, Purpose::Comparing);
            }
        }
    }

    pub(super) fn compared(
        &mut self,
        left: Expression,
        comparison: Comparison,
        right: Expression,
    ) -> Expression {
        let mut sides = vec![left, right];
        self.make_comparable(&mut sides, comparison.is_order());
        Expression::new(Operation::Compare(comparison), sides)
    }

    /// The first operand is one of the others.
    pub(super) fn among(&mut self, mut operands: Vec<Expression>) -> Expression {
        self.make_comparable(&mut operands, false);
        Expression::new(Operation::InList, operands)
    }

    pub(super) fn stand_in(
        &mut self,
        text: Expression,
        collation: &Arc<Collation>,
        purpose: Purpose,
    ) -> Expression {
        let (name, place) = (&collation.traits.name, text.written.place);
        match collation.order {
            Order::Bytes | Order::Uuid { sorts_by_bytes: true } => text,
            Order::Unknown | Order::Uuid { .. } => {
                let advice = "COLLATE \"C\" takes the order of its bytes";
                self.refuse(
                    place,
                    format!(
                        "the order of {}, which is that of {name}, is not supported; {advice}",
                        quoted(&text.text())
                    ),
                );
                text
            }
            Order::Keys(_) => {
                if !self.statement.collations.iter().any(|known| Arc::ptr_eq(known, collation)) {
                    self.statement.collations.push(collation.clone());
                }
                let written =
                    Written { text: Some(format!("{KEY_NAME}{}, '{name}')", text.text()).into()), place };
                let collating = Collating { collation: collation.clone(), purpose };
                Expression::new(Operation::Collate(collating), vec![text]).written_as(written)
            }
        }
    }

    /// For what would have to keep one of several spellings that are equal.
    pub(super) fn refuse_if_loose(&mut self, expression: &Expression, construct: &str) {
        if let Some(own) = expression.collation().filter(|own| own.collation.traits.is_loose) {
            let name = &own.collation.traits.name;
            let problem = format!(
                "{construct} is not supported under the collation {name}; COLLATE \"C\" compares bytes"
            );
            self.refuse(expression.written.place, problem);
        }
    }
}

fn of_bytes(name: &str, letters: Letters) -> Collated {
    let traits = Traits { name: name.to_owned(), letters, ..Traits::default() };
    Collated { collation: Arc::new(Collation::plain(traits)), is_explicit: true, origin: None }
}
