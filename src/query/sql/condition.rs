//! `WHERE` and `ON`: equalities become joins, and everything else a filter on one table.

use sqlparser::ast::{BinaryOperator, Expr, InTarget, UnaryOperator};

use super::{Binder, expression::unparenthesized, place_of};
use crate::{
    Result,
    query::{
        ColumnRef,
        filter::{Comparison, Filter, Literal, Operand, Predicate},
    },
    text::listed,
    value::Value,
};

/// The operands of a chain of one operator, in written order.
fn chain<'e>(expr: &'e Expr, operator: &BinaryOperator) -> Vec<&'e Expr> {
    let (mut operands, mut pending) = (Vec::new(), vec![expr]);
    while let Some(expr) = pending.pop() {
        match unparenthesized(expr) {
            Expr::BinaryOp { left, op, right } if op == operator => pending.extend([&**right, &**left]),
            operand => operands.push(operand),
        }
    }
    operands
}

impl Binder<'_> {
    pub(super) fn condition(&mut self, condition: &Expr) -> Result<()> {
        for conjunct in chain(condition, &BinaryOperator::And) {
            if let Some(equality) = self.equality_of_columns(conjunct) {
                self.draft.equalities.push(equality);
                continue;
            }
            let mut translator = Translator { binder: self, atoms: Vec::new() };
            let predicate = translator.predicate(conjunct)?;
            let atoms = translator.atoms;
            if atoms.len() > 1 {
                let tables =
                    listed(&atoms.iter().map(|&atom| &self.draft.atoms[atom].alias).collect::<Vec<_>>());
                let construct = match conjunct {
                    Expr::BinaryOp { op, .. } if *op != BinaryOperator::Eq => op.to_string(),
                    _ => "this condition".to_owned(),
                };
                let message = format!(
                    "{construct} between tables ({tables}) is not supported; tables are joined by equalities of columns only"
                );
                return Err(self.error(conjunct, message));
            }
            let atom = atoms.first().copied().unwrap_or(0);
            self.draft.atoms[atom].filters.push(Filter { predicate, place: place_of(conjunct) });
        }
        Ok(())
    }

    fn equality_of_columns(&self, expr: &Expr) -> Option<(ColumnRef, ColumnRef)> {
        let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = expr else { return None };
        let column = |side: &Expr| match unparenthesized(side) {
            name @ (Expr::Identifier(_) | Expr::CompoundIdentifier(_)) => self.sum(name).ok()?.lone_operand(),
            _ => None,
        };
        Some((column(left)?, column(right)?)).filter(|(left, right)| left != right)
    }
}

/// Turns a condition into a predicate, noting the atoms that it reads.
struct Translator<'a, 'b> {
    binder: &'a Binder<'b>,
    atoms: Vec<usize>,
}

impl Translator<'_, '_> {
    fn predicate(&mut self, expr: &Expr) -> Result<Predicate> {
        let is_true = |predicate| Predicate::IsTrue(Box::new(predicate));
        let expr = unparenthesized(expr);
        Ok(match expr {
            Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                let parts =
                    chain(expr, op).into_iter().map(|part| self.predicate(part)).collect::<Result<_>>()?;
                if *op == BinaryOperator::And { Predicate::All(parts) } else { Predicate::Any(parts) }
            }
            Expr::BinaryOp { left, op, right } => {
                let comparison = match op {
                    BinaryOperator::Eq => Comparison::Equal,
                    BinaryOperator::NotEq => Comparison::NotEqual,
                    BinaryOperator::Lt => Comparison::Less,
                    BinaryOperator::LtEq => Comparison::LessOrEqual,
                    BinaryOperator::Gt => Comparison::Greater,
                    BinaryOperator::GtEq => Comparison::GreaterOrEqual,
                    _ => return Err(self.binder.unsupported_expression(expr)),
                };
                self.compare(left, comparison, right)?
            }
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => self.predicate(expr)?.negated_if(true),
            Expr::Between { expr, negated, low, high } => {
                let ends = vec![
                    self.compare(expr, Comparison::GreaterOrEqual, low)?,
                    self.compare(expr, Comparison::LessOrEqual, high)?,
                ];
                Predicate::All(ends).negated_if(*negated)
            }
            Expr::In { expr, target: InTarget::List(items), negated, .. } => {
                self.in_list(expr, items)?.negated_if(*negated)
            }
            Expr::In { .. } => {
                return Err(self.binder.unsupported(expr, "IN with a subquery, or anything but a list,"));
            }
            Expr::Like { negated, any: false, expr: text, pattern, escape_char }
            | Expr::ILike { negated, any: false, expr: text, pattern, escape_char } => self
                .like(text, pattern, escape_char.as_deref(), matches!(expr, Expr::ILike { .. }))?
                .negated_if(*negated),
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                Predicate::IsNull(self.operand(inner)?).negated_if(matches!(expr, Expr::IsNotNull(_)))
            }
            Expr::IsTrue(inner) | Expr::IsNotTrue(inner) => {
                is_true(self.predicate(inner)?).negated_if(matches!(expr, Expr::IsNotTrue(_)))
            }
            Expr::IsFalse(inner) | Expr::IsNotFalse(inner) => {
                is_true(self.predicate(inner)?.negated_if(true))
                    .negated_if(matches!(expr, Expr::IsNotFalse(_)))
            }
            Expr::IsDistinctFrom(left, right) | Expr::IsNotDistinctFrom(left, right) => {
                let both_null = Predicate::All(vec![
                    Predicate::IsNull(self.operand(left)?),
                    Predicate::IsNull(self.operand(right)?),
                ]);
                let same =
                    Predicate::Any(vec![is_true(self.compare(left, Comparison::Equal, right)?), both_null]);
                same.negated_if(matches!(expr, Expr::IsDistinctFrom(..)))
            }
            _ => Predicate::Compare(
                self.operand(expr)?,
                Comparison::Equal,
                Operand::Literal(Literal::Typed(Value::Boolean(true))),
            ),
        })
    }

    fn compare(&mut self, left: &Expr, comparison: Comparison, right: &Expr) -> Result<Predicate> {
        Ok(Predicate::Compare(self.operand(left)?, comparison, self.operand(right)?))
    }

    fn in_list(&mut self, expr: &Expr, items: &[Expr]) -> Result<Predicate> {
        let (mut literals, mut choices) = (Vec::new(), Vec::new());
        for item in items {
            match self.operand(item)? {
                Operand::Literal(literal) => literals.push(literal),
                other => choices.push(Predicate::Compare(self.operand(expr)?, Comparison::Equal, other)),
            }
        }
        choices.push(Predicate::In(self.operand(expr)?, literals));
        Ok(Predicate::Any(choices))
    }

    fn like(
        &mut self,
        text: &Expr,
        pattern: &Expr,
        escape: Option<&Expr>,
        ignore_case: bool,
    ) -> Result<Predicate> {
        let escape = match escape.map(|escape| (escape, self.binder.literal(escape))) {
            None => None,
            Some((_, Ok(Some(Literal::Text(escape))))) if escape.chars().count() <= 1 => {
                escape.chars().next()
            }
            Some((escape, _)) => {
                return Err(self.binder.error(escape, "ESCAPE takes one character in single quotes"));
            }
        };
        match self.operand(pattern)? {
            Operand::Literal(pattern @ (Literal::Text(_) | Literal::Typed(Value::Null))) => {
                Ok(Predicate::Like { text: self.operand(text)?, pattern, escape, ignore_case })
            }
            _ => Err(self.binder.error(pattern, "the pattern of LIKE must be text in single quotes")),
        }
    }

    fn operand(&mut self, expr: &Expr) -> Result<Operand> {
        if let Some(literal) = self.binder.literal(expr)? {
            return Ok(Operand::Literal(literal));
        }
        let sum = self.binder.sum(expr)?.map(|column| {
            if !self.atoms.contains(&column.atom) {
                self.atoms.push(column.atom);
            }
            column.column
        });
        Ok(match sum.lone_operand() {
            Some(column) => Operand::Column(column),
            None if sum.terms.is_empty() => Operand::Literal(Literal::Typed(Value::Decimal(sum.constant))),
            None => Operand::Sum(sum),
        })
    }
}
