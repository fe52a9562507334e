//! The feature `expressions`: an expression as the manifest holds it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::stored::Type;
use crate::{
    base::work::limits,
    value::{
        self, Value,
        expr::{
            self, Comparison, Expr, Operation, Written,
            cast::Cast,
            functions::{Callee, Storing},
            row_set::RowSet,
            typing::Slots,
        },
    },
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Expression {
    /// As the user wrote it.
    pub text: String,
    /// Each comes after its arguments.
    pub nodes: Vec<Node>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Node {
    Variable(u32),
    Null(Option<Type>),
    Ordinal {
        value_type: Type,
        ordinal: i128,
    },
    Text(String),
    /// An operator or a function.
    Call {
        name: String,
        arguments: u32,
    },
    Cast {
        to: Type,
        bounds: Option<(i128, i128)>,
        is_single: bool,
        or_null: bool,
    },
    /// Its arguments are the values sought, and then the constant cells of the set, row after row.
    Member {
        types: Vec<Type>,
        rows: u32,
    },
}

/// The operations that are not in the table of functions.
const NAMED: [(&str, Operation); 13] = [
    ("AND", Operation::And),
    ("OR", Operation::Or),
    ("NOT", Operation::Not),
    ("IS NULL", Operation::IsNull),
    ("CASE", Operation::Case),
    ("coalesce", Operation::Coalesce),
    ("=", Operation::Compare(Comparison::Equal)),
    ("<>", Operation::Compare(Comparison::NotEqual)),
    ("<", Operation::Compare(Comparison::Less)),
    ("<=", Operation::Compare(Comparison::LessOrEqual)),
    (">", Operation::Compare(Comparison::Greater)),
    (">=", Operation::Compare(Comparison::GreaterOrEqual)),
    ("IS NOT DISTINCT FROM", Operation::Compare(Comparison::Same)),
];

impl Expression {
    /// `number` gives the file's number for a variable.
    pub(crate) fn of(expression: &Expr<usize>, number: &mut dyn FnMut(usize) -> u32) -> Self {
        let mut stored = Self { text: expression.text(), nodes: Vec::new() };
        stored.append(expression, number);
        stored
    }

    fn append(&mut self, expression: &Expr<usize>, number: &mut dyn FnMut(usize) -> u32) {
        expression.arguments.iter().for_each(|argument| self.append(argument, number));
        let call =
            |name: &str| Node::Call { name: name.to_owned(), arguments: expression.arguments.len() as u32 };
        let node = match &expression.node {
            &expr::Node::Leaf(variable) => Node::Variable(number(variable)),
            expr::Node::Constant(datum) => constant(datum.value(), expression.value_type),
            expr::Node::Operation(Operation::Call(callee)) => call(callee.function.name),
            expr::Node::Operation(Operation::Cast(cast)) => Node::Cast {
                to: cast.to.into(),
                bounds: cast.bounds.clone().map(|bounds| bounds.into_inner()),
                is_single: cast.is_single,
                or_null: cast.or_null,
            },
            expr::Node::Operation(Operation::Member(set)) => {
                let cells = (0..set.len()).flat_map(|row| set.row(row));
                self.nodes.extend(cells.map(|cell| constant(cell.value(), None)));
                Node::Member {
                    types: set.types().iter().map(|&own| own.into()).collect(),
                    rows: set.len() as u32,
                }
            }
            expr::Node::Operation(other) => {
                call(NAMED.iter().find(|(_, named)| named == other).map_or("", |(name, _)| name))
            }
        };
        self.nodes.push(node);
    }

    /// The typed expression over variables of these types; `None` if it is malformed.
    pub(crate) fn resolved(&self, types: &[value::Type]) -> Option<Expr<usize>> {
        // Each with its depth.
        let mut stack: Vec<(Expr<usize>, usize)> = Vec::new();
        for node in &self.nodes {
            let operands = stack.split_off(stack.len().checked_sub(node.arguments()?)?);
            let depth = 1 + operands.iter().map(|(_, depth)| *depth).max().unwrap_or(0);
            if depth > 2 * limits::EXPRESSION_DEPTH.most {
                return None;
            }
            stack.push((
                node.resolved(operands.into_iter().map(|(operand, _)| operand).collect(), types)?,
                depth,
            ));
        }
        let [(expression, _)] = <[_; 1]>::try_from(stack).ok()?;
        let written = Written { text: Some(self.text.as_str().into()), ..Written::default() };
        expression.written_as(written).typed(&mut Slots { text: "", types }).ok()
    }
}

fn constant(value: Value<'_>, declared: Option<value::Type>) -> Node {
    let typed = value.value_type().and_then(|own| Some((own, own.ordinal(&value)?)));
    match (value, typed) {
        (Value::Text(text), _) => Node::Text(text.to_owned()),
        (_, Some((value_type, ordinal))) => Node::Ordinal { value_type: value_type.into(), ordinal },
        _ => Node::Null(declared.map(Type::from)),
    }
}

impl Node {
    pub(super) fn unknown_function(&self) -> Option<&str> {
        let Self::Call { name, .. } = self else { return None };
        let is_known = NAMED.iter().any(|(own, _)| own == name) || Callee::named(name).is_some();
        (!is_known).then_some(name)
    }

    pub(super) fn needs_feature(&self) -> bool {
        let Self::Call { name, .. } = self else { return false };
        Callee::named(name).is_some_and(|callee| callee.function.storing == Storing::AsFeature)
    }

    fn arguments(&self) -> Option<usize> {
        match self {
            Self::Call { arguments, .. } => Some(*arguments as usize),
            Self::Cast { .. } => Some(1),
            Self::Member { types, rows } => types.len().checked_mul(*rows as usize + 1),
            _ => Some(0),
        }
    }

    fn resolved(&self, mut arguments: Vec<Expr<usize>>, variables: &[value::Type]) -> Option<Expr<usize>> {
        let operation = match self {
            &Self::Variable(variable) => {
                return variables.get(variable as usize).map(|_| Expr::leaf(variable as usize));
            }
            Self::Null(value_type) => {
                return Some(Expr::null().with_type(value_type.and_then(Type::checked)));
            }
            Self::Text(text) => return Some(Expr::constant(Value::Text(text))),
            &Self::Ordinal { value_type, ordinal } => {
                let value_type = value_type.checked().filter(|own| own.has_ordinal(ordinal))?;
                return Some(Expr::constant(value_type.value(ordinal)));
            }
            Self::Call { name, .. } => match NAMED.iter().find(|(own, _)| own == name) {
                Some((_, operation)) => operation.clone(),
                None => Operation::Call(Callee::named(name)?),
            },
            &Self::Cast { to, bounds, is_single, or_null } => Operation::Cast(Cast {
                to: to.checked()?,
                bounds: bounds.map(|(least, most)| least..=most),
                is_single,
                or_null,
            }),
            Self::Member { types, rows } => {
                let mut set = RowSet::new(types.iter().map(|own| own.checked()).collect::<Option<_>>()?);
                for row in arguments.split_off(types.len()).chunks(types.len().max(1)) {
                    set.insert(&row.iter().map(Expr::as_constant).collect::<Option<Vec<_>>>()?);
                }
                // A row of no columns has no cells to stand for it.
                if types.is_empty() && *rows > 0 {
                    set.insert(&[]);
                }
                Operation::Member(Arc::new(set))
            }
        };
        Some(Expr::new(operation, arguments))
    }
}
