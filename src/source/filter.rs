//! Applying a filter to batches, in three-valued logic.

use std::cmp::Ordering;

use super::{batch::Batch, like::Pattern, reading::Reading, typing::Settled};
use crate::{
    Error, Result,
    query::{
        Atom, Query,
        filter::{Comparison, Filter, Literal, Operand, Predicate},
    },
    text::quoted,
    value::{
        Type, Value,
        sum::{Formula, Overflow},
    },
};

const OVERFLOW: &str = "a sum in this condition has more than 38 digits";

/// A filter whose types are checked and whose literals are read.
pub(super) struct Test<'q> {
    node: Node<'q>,
    /// The slot of the one column that it reads, if it reads just one.
    only_slot: Option<usize>,
    fail: Box<dyn Fn(String) -> Error + Send + Sync + 'q>,
}

enum Node<'q> {
    All(Vec<Node<'q>>),
    Any(Vec<Node<'q>>),
    Not(Box<Node<'q>>),
    IsTrue(Box<Node<'q>>),
    Compare(Side<'q>, Comparison, Side<'q>),
    /// The sorted values of the list, and whether it also holds NULL.
    In(Side<'q>, Vec<Value<'q>>, bool),
    IsNull(Side<'q>),
    Like(Side<'q>, Option<Pattern>),
}

enum Side<'q> {
    Slot(usize),
    Sum(Formula),
    Constant(Value<'q>),
}

impl<'q> Test<'q> {
    /// `locate` gives a column's slot in the batches, and its type.
    pub(super) fn new(
        filter: &'q Filter,
        query: &'q Query,
        atom: &'q Atom,
        locate: &dyn Fn(usize) -> (usize, Settled),
    ) -> Result<Self> {
        let fail = Box::new(|problem: String| filter.place.error(&query.text, problem));
        let node = Compiler { atom, locate }.node(&filter.predicate).map_err(&fail)?;
        let only_slot =
            if let [column] = filter.predicate.columns()[..] { Some(locate(column).0) } else { None };
        Ok(Self { node, only_slot, fail })
    }

    /// Keeps the rows for which the filter is true.
    pub(super) fn retain(&self, batch: &Batch, rows: &mut Vec<usize>) -> Result<()> {
        // With one column, each of its entries needs testing only once.
        let chunk = self
            .only_slot
            .map(|slot| &batch.columns[slot].1)
            .filter(|chunk| chunk.entries.len() as usize <= batch.rows);
        let mut known: Vec<Option<bool>> = vec![None; chunk.map_or(0, |chunk| chunk.entries.len() as usize)];
        let mut overflows = false;
        rows.retain(|&row| {
            let mut passes =
                || self.node.evaluate(batch, row).inspect_err(|_| overflows = true) == Ok(Some(true));
            match chunk.and_then(|chunk| known.get_mut(chunk.ids[row] as usize)) {
                Some(known) => *known.get_or_insert_with(passes),
                None => passes(),
            }
        });
        if overflows { Err((self.fail)(OVERFLOW.to_owned())) } else { Ok(()) }
    }
}

impl Node<'_> {
    /// `None` is unknown.
    fn evaluate(&self, batch: &Batch, row: usize) -> Result<Option<bool>, Overflow> {
        Ok(match self {
            Self::All(parts) | Self::Any(parts) => {
                let decisive = matches!(self, Self::Any(_));
                let mut outcome = Some(!decisive);
                for part in parts {
                    match part.evaluate(batch, row)? {
                        Some(truth) if truth == decisive => return Ok(Some(decisive)),
                        Some(_) => {}
                        None => outcome = None,
                    }
                }
                outcome
            }
            Self::Not(inner) => inner.evaluate(batch, row)?.map(|truth| !truth),
            Self::IsTrue(inner) => Some(inner.evaluate(batch, row)? == Some(true)),
            Self::Compare(left, comparison, right) => {
                left.value(batch, row)?.compare(&right.value(batch, row)?).map(match comparison {
                    Comparison::Equal => Ordering::is_eq,
                    Comparison::NotEqual => Ordering::is_ne,
                    Comparison::Less => Ordering::is_lt,
                    Comparison::LessOrEqual => Ordering::is_le,
                    Comparison::Greater => Ordering::is_gt,
                    Comparison::GreaterOrEqual => Ordering::is_ge,
                })
            }
            Self::In(side, list, has_null) => {
                let value = side.value(batch, row)?;
                let found =
                    list.binary_search_by(|item| item.compare(&value).unwrap_or(Ordering::Less)).is_ok();
                Some(found).filter(|&found| !value.is_null() && (found || !has_null))
            }
            Self::IsNull(side) => Some(side.value(batch, row)?.is_null()),
            Self::Like(side, pattern) => match (side.value(batch, row)?, pattern) {
                (Value::Text(text), Some(pattern)) => Some(pattern.matches(text)),
                _ => None,
            },
        })
    }
}

impl Side<'_> {
    fn value<'a>(&'a self, batch: &'a Batch, row: usize) -> Result<Value<'a>, Overflow> {
        Ok(match self {
            Self::Slot(slot) => {
                let (value_type, chunk) = &batch.columns[*slot];
                chunk.entries.value(chunk.ids[row], *value_type)
            }
            Self::Sum(formula) => {
                let ordinal = formula
                    .evaluate(|slot| batch.columns[slot].1.entries.ordinal(batch.columns[slot].1.ids[row]))?;
                ordinal.map_or(Value::Null, |ordinal| formula.result.value(ordinal))
            }
            Self::Constant(value) => *value,
        })
    }
}

struct Compiler<'a> {
    atom: &'a Atom,
    locate: &'a dyn Fn(usize) -> (usize, Settled),
}

impl Compiler<'_> {
    fn node<'q>(&self, predicate: &'q Predicate) -> Result<Node<'q>, String> {
        let nodes =
            |parts: &'q [Predicate]| parts.iter().map(|part| self.node(part)).collect::<Result<_, _>>();
        Ok(match predicate {
            Predicate::All(parts) => Node::All(nodes(parts)?),
            Predicate::Any(parts) => Node::Any(nodes(parts)?),
            Predicate::Not(inner) => Node::Not(Box::new(self.node(inner)?)),
            Predicate::IsTrue(inner) => Node::IsTrue(Box::new(self.node(inner)?)),
            Predicate::Compare(left, comparison, right) => {
                Node::Compare(self.side(left, Some(right))?, *comparison, self.side(right, Some(left))?)
            }
            Predicate::IsNull(operand) => Node::IsNull(self.side(operand, None)?),
            Predicate::In(operand, literals) => {
                let mut list = literals
                    .iter()
                    .map(|literal| self.literal(literal, Some(operand)))
                    .collect::<Result<Vec<_>, _>>()?;
                let has_null = list.iter().any(Value::is_null);
                // Beside a column of NULLs, the list's values need not even compare with each other.
                let value_type =
                    self.value_type(operand)
                        .or(matches!(operand, Operand::Literal(Literal::Text(_))).then_some(Type::Text));
                list.retain(|item| {
                    item.value_type()
                        .zip(value_type)
                        .is_some_and(|(own, wanted)| own.common(wanted).is_some())
                });
                if list.iter().any(|item| matches!(item, Value::Float(_))) {
                    list.iter_mut().for_each(|item| *item = Type::Float.cast(*item));
                }
                list.sort_by(|a, b| a.compare(b).unwrap_or(Ordering::Equal));
                Node::In(self.side(operand, None)?, list, has_null)
            }
            Predicate::Like { text, pattern, escape, ignore_case } => {
                if let Some(value_type) = self.value_type(text).filter(|&value_type| value_type != Type::Text)
                {
                    return Err(format!("LIKE needs text, but {}", self.describe(text, value_type)));
                }
                let pattern = if let Literal::Text(pattern) = pattern {
                    Some(Pattern::new(pattern, *escape, *ignore_case)?)
                } else {
                    None
                };
                Node::Like(self.side(text, None)?, pattern)
            }
        })
    }

    /// `None` for what compares with anything: NULL, a column of NULLs, and text that is still to be read.
    fn value_type(&self, operand: &Operand) -> Option<Type> {
        match operand {
            Operand::Column(column) => Some((self.locate)(*column).1)
                .filter(|settled| settled.has_values)
                .map(|settled| settled.value_type),
            Operand::Sum(_) => Some(Type::Decimal { scale: 0 }),
            Operand::Literal(Literal::Typed(value)) => value.value_type(),
            Operand::Literal(Literal::Text(_)) => None,
        }
    }

    fn describe(&self, operand: &Operand, value_type: Type) -> String {
        match operand {
            Operand::Column(column) => format!(
                "the column {} is {value_type} (--type TABLE.COLUMN=TYPE changes that)",
                quoted(&self.atom.columns[*column])
            ),
            _ => format!("the other side is {}", value_type.in_words()),
        }
    }

    fn side<'q>(&self, operand: &'q Operand, other: Option<&Operand>) -> Result<Side<'q>, String> {
        let side = match operand {
            Operand::Literal(literal) => return self.literal(literal, other).map(Side::Constant),
            Operand::Column(column) => Side::Slot((self.locate)(*column).0),
            Operand::Sum(sum) => {
                let mut types = std::collections::HashMap::new();
                for column in sum.operands() {
                    let value_type = self.value_type(&Operand::Column(column)).unwrap_or(Type::Integer);
                    if !value_type.is_numeric() {
                        return Err(format!(
                            "a sum needs numbers, but {}",
                            self.describe(&Operand::Column(column), value_type)
                        ));
                    }
                    types.insert((self.locate)(column).0, value_type);
                }
                let formula =
                    Formula::new(&sum.map(|column| (self.locate)(column).0), |slot| (types[&slot], 0));
                Side::Sum(formula.map_err(|Overflow| OVERFLOW)?)
            }
        };
        match (
            self.value_type(operand),
            other
                .filter(|other| !matches!(other, Operand::Literal(_)))
                .and_then(|other| self.value_type(other)),
        ) {
            (Some(own), Some(others)) if own.common(others).is_none() => Err(format!(
                "{}, and cannot be compared with {}",
                self.describe(operand, own),
                others.in_words()
            )),
            _ => Ok(side),
        }
    }

    fn literal<'q>(&self, literal: &'q Literal, other: Option<&Operand>) -> Result<Value<'q>, String> {
        let Some((other, wanted)) = other.and_then(|other| Some((other, self.value_type(other)?))) else {
            return Ok(match literal {
                Literal::Text(text) => Value::Text(text),
                Literal::Typed(value) => *value,
            });
        };
        let (value, spelled) = match literal {
            Literal::Text(text) if wanted == Type::Boolean => {
                (Reading::default().value(text, wanted), quoted(text))
            }
            Literal::Text(text) => (wanted.read(text), quoted(text)),
            Literal::Typed(Value::Integer(bit @ (0 | 1))) if wanted == Type::Boolean => {
                return Ok(Value::Boolean(*bit == 1));
            }
            Literal::Typed(value) => (
                Some(*value)
                    .filter(|value| value.value_type().is_none_or(|own| own.common(wanted).is_some())),
                value.to_string(),
            ),
        };
        let is_single = matches!(other, Operand::Column(column) if (self.locate)(*column).1.is_single);
        let rounded = |value: Value<'q>| {
            value.as_float().filter(|_| is_single).map_or(value, |float| Value::Float((float as f32).into()))
        };
        value.map(rounded).ok_or_else(|| {
            format!("{spelled} is not {}, but {}", wanted.in_words(), self.describe(other, wanted))
        })
    }
}
