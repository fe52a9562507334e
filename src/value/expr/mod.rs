//! The one expression tree: its types, and its evaluation.
//!
//! The parsers build an [`Expr`] with no types, for those of CSV columns are known only once the files are
//! read. [`Expr::typed`] then checks it, picks each function's overload and folds the constants. The same
//! tree is evaluated wherever a value is computed: in a filter, in a build, and in the reader.

pub(crate) mod cast;
pub(crate) mod collation;
pub(crate) mod datum;
pub(crate) mod dialect;
pub(crate) mod evaluate;
pub(crate) mod functions;
pub(crate) mod interval;
mod like;
mod linear;
pub(crate) mod literals;
mod long_case;
mod meanings;
pub(crate) mod monotone;
mod nocase;
mod overloads;
mod pattern;
pub(crate) mod row_set;
pub(crate) mod subtype;
pub(crate) mod typing;
mod witnesses;

use std::{cmp::Ordering, sync::Arc};

use self::{
    cast::Cast,
    collation::{Collated, Collating},
    datum::Datum,
    functions::Callee,
    row_set::RowSet,
    subtype::Subtype,
};
use crate::{
    base::error::place::Place,
    value::{Type, Value},
};

/// An expression over leaves of type `L`: columns in a query, and variables or slots once it is lowered.
///
/// Two expressions are equal if they compute the same in the same way, however they were spelled.
#[derive(Clone, Debug)]
pub(crate) struct Expr<L> {
    pub node: Node<L>,
    pub arguments: Vec<Expr<L>>,
    /// `None` before typing, and after it for a NULL that nothing gives a type.
    pub value_type: Option<Type>,
    pub subtype: Subtype,
    /// Only the binder reads it.
    collated: Option<Arc<Collated>>,
    pub written: Written,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node<L> {
    Leaf(L),
    Constant(Datum<'static>),
    Operation(Operation),
}

/// What a node does with its arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operation {
    And,
    Or,
    Not,
    IsNull,
    Compare(Comparison),
    /// Conditions and results take turns, and the result of `ELSE` is last.
    Case,
    Coalesce,
    Cast(Cast),
    Call(Callee),
    /// What stands for a text under a collation. Typing drops it from anything else.
    Collate(Collating),
    /// The first argument is among the others. Typing turns it into a [`Self::Member`].
    InList,
    /// The first so many arguments are one of the rows of that width that follow. NULL equals NULL. Typing replaces it too.
    InRows(usize),
    /// The arguments are a row of the set. NULL equals NULL, so the result is never NULL.
    Member(Arc<RowSet>),
    /// One of the statement's subqueries. Typing replaces it by what it yields.
    Subquery(usize),
    /// One of the window functions of a `SELECT`, which reads its arguments. The binder replaces it by a column.
    Window(usize),
    /// `random()`, with its seed. A rewrite replaces it by a hash of the row's number.
    Random(u64),
    /// The value that a prepared query is given for this parameter, counted from 0. It is put in before typing.
    Parameter(usize),
    /// The arguments are a row of a table. The chooser numbers these, and replaces each by a mark or a [`Self::Member`].
    Lookup(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// `IS NOT DISTINCT FROM`: NULL equals NULL.
    Same,
}

/// How and where the user wrote an expression, for messages and names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Written {
    pub text: Option<Arc<str>>,
    pub place: Place,
}

impl Comparison {
    pub(crate) fn is_order(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual | Self::Same)
    }

    /// What is true where one of the six operators is false.
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Equal | Self::Same => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The same with its operands exchanged.
    pub(crate) fn flipped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    #[inline]
    pub(crate) fn accepts(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal | Self::Same => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }
}

impl<L: PartialEq> PartialEq for Expr<L> {
    fn eq(&self, other: &Self) -> bool {
        self.node == other.node && self.arguments == other.arguments
    }
}

impl<L: Copy + Ord> Expr<L> {
    fn of(node: Node<L>, arguments: Vec<Self>) -> Self {
        Self {
            node,
            arguments,
            value_type: None,
            subtype: Subtype::Plain,
            collated: None,
            written: Written::default(),
        }
    }

    pub(crate) fn leaf(leaf: L) -> Self {
        Self::of(Node::Leaf(leaf), Vec::new())
    }

    pub(crate) fn constant(value: Value<'_>) -> Self {
        Self::of(Node::Constant(Datum::owning(value)), Vec::new()).with_type(value.value_type())
    }

    pub(crate) fn null() -> Self {
        Self::constant(Value::Null)
    }

    /// The type of a condition is set at once, so that conditions can be put together after typing too.
    pub(crate) fn new(operation: Operation, arguments: Vec<Self>) -> Self {
        use Operation::{And, Compare, IsNull, Lookup, Member, Not, Or};
        let is_condition = matches!(operation, And | Or | Not | IsNull | Compare(_) | Member(_) | Lookup(_));
        Self::of(Node::Operation(operation), arguments).with_type(is_condition.then_some(Type::Boolean))
    }

    /// A call of a function or operator that is in the table.
    pub(crate) fn call(name: &'static str, arguments: Vec<Self>) -> Self {
        Self::new(Operation::Call(Callee::named(name).expect("the function is in the table")), arguments)
    }

    pub(crate) fn compared(self, comparison: Comparison, other: Self) -> Self {
        Self::new(Operation::Compare(comparison), vec![self, other])
    }

    pub(crate) fn negated(self) -> Self {
        Self::new(Operation::Not, vec![self])
    }

    pub(crate) fn negated_if(self, is_negated: bool) -> Self {
        if is_negated { self.negated() } else { self }
    }

    pub(crate) fn null_test(self) -> Self {
        Self::new(Operation::IsNull, vec![self])
    }

    /// The value where the condition is true, and NULL elsewhere.
    pub(crate) fn only_where(self, condition: Self) -> Self {
        let value_type = self.value_type;
        Self::new(Operation::Case, vec![condition, self, Self::null()]).with_type(value_type)
    }

    pub(crate) fn with_type(mut self, value_type: Option<Type>) -> Self {
        self.value_type = value_type;
        self
    }

    pub(crate) fn written_as(mut self, written: Written) -> Self {
        self.written = written;
        self
    }

    pub(crate) fn as_leaf(&self) -> Option<L> {
        if let Node::Leaf(leaf) = self.node { Some(leaf) } else { None }
    }

    pub(crate) fn as_constant(&self) -> Option<Value<'_>> {
        if let Node::Constant(datum) = &self.node { Some(datum.value()) } else { None }
    }

    pub(crate) fn operation(&self) -> Option<&Operation> {
        if let Node::Operation(operation) = &self.node { Some(operation) } else { None }
    }

    pub(crate) fn as_parameter(&self) -> Option<usize> {
        if let Some(&Operation::Parameter(number)) = self.operation() { Some(number) } else { None }
    }

    pub(crate) fn has_parameters(&self) -> bool {
        self.nodes().any(|node| node.as_parameter().is_some())
    }

    pub(crate) fn as_lookup(&self) -> Option<usize> {
        if let Some(&Operation::Lookup(number)) = self.operation() { Some(number) } else { None }
    }

    /// The name of the function or operator that is called, and its arguments.
    pub(crate) fn as_call(&self) -> Option<(&'static str, &[Self])> {
        let Operation::Call(callee) = self.operation()? else { return None };
        Some((callee.function.name, &self.arguments))
    }

    pub(crate) fn as_comparison(&self) -> Option<(&Self, Comparison, &Self)> {
        match (self.operation()?, &self.arguments[..]) {
            (&Operation::Compare(comparison), [left, right]) => Some((left, comparison, right)),
            _ => None,
        }
    }

    /// This node and all below it, parents first and from left to right.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.arguments.iter().rev());
            Some(next)
        })
    }

    /// In the order of their first mention, each once.
    pub(crate) fn leaves(&self) -> Vec<L> {
        let mut seen = std::collections::BTreeSet::new();
        self.nodes().filter_map(Self::as_leaf).filter(|&leaf| seen.insert(leaf)).collect()
    }

    /// Whether it has one value for all rows, which follows from its constants.
    pub(crate) fn is_closed(&self) -> bool {
        use Operation::{Lookup, Random, Subquery, Window};
        self.nodes().all(|node| {
            !matches!(
                node.node,
                Node::Leaf(_) | Node::Operation(Subquery(_) | Lookup(_) | Window(_) | Random(_))
            )
        })
    }

    /// The operands of nested `AND`s or `OR`s, or else the expression itself.
    pub(crate) fn operands_of(self, connective: &Operation) -> Vec<Self> {
        if self.operation() != Some(connective) {
            return vec![self];
        }
        self.arguments.into_iter().flat_map(|argument| argument.operands_of(connective)).collect()
    }

    /// A copy in which `replace` stands in for the outermost nodes that it knows, which must include all leaves.
    pub(crate) fn rebuilt<M, E>(
        &self,
        replace: &mut impl FnMut(&Self) -> Result<Option<Expr<M>>, E>,
    ) -> Result<Expr<M>, E> {
        if let Some(replacement) = replace(self)? {
            return Ok(replacement);
        }
        let node = match &self.node {
            Node::Leaf(_) => unreachable!("every leaf is replaced"),
            Node::Constant(datum) => Node::Constant(datum.clone()),
            Node::Operation(operation) => Node::Operation(operation.clone()),
        };
        let arguments = self.arguments.iter().map(|argument| argument.rebuilt(replace));
        let arguments = arguments.collect::<Result<_, E>>()?;
        Ok(Expr {
            node,
            arguments,
            value_type: self.value_type,
            subtype: self.subtype,
            collated: self.collated.clone(),
            written: self.written.clone(),
        })
    }

    /// A copy with an expression in place of each leaf.
    pub(crate) fn substituted<M>(&self, mut replace: impl FnMut(L, &Self) -> Expr<M>) -> Expr<M> {
        let Ok(copy) = self.rebuilt::<M, std::convert::Infallible>(&mut |expr| {
            Ok(expr.as_leaf().map(|leaf| replace(leaf, expr)))
        });
        copy
    }

    /// A copy in which `replace` stands in for the outermost parts that it knows.
    pub(crate) fn with_parts_replaced(&self, mut replace: impl FnMut(&Self) -> Option<Self>) -> Self {
        let Ok(copy) = self.rebuilt::<L, std::convert::Infallible>(&mut |part| {
            Ok(replace(part).or_else(|| part.as_leaf().map(|_| part.clone())))
        });
        copy
    }

    /// Whether this very node can fail on ordinary values, and not only by overflow.
    pub(crate) fn may_fail(&self) -> bool {
        let is_zero = |divisor: Value<'_>| divisor.as_float() == Some(0.0);
        match (self.operation(), &self.arguments[..]) {
            (Some(Operation::Cast(cast)), [inner]) => cast.may_fail(inner.column_type()),
            _ => match self.as_call() {
                Some(("//" | "%", [_, divisor])) => divisor.as_constant().is_none_or(is_zero),
                Some((name, _)) => matches!(name, "<<" | "NO LESS" | "strptime" | functions::ONLY_ROW),
                None => false,
            },
        }
    }

    /// A copy with other leaves of the same types.
    pub(crate) fn renamed<M: Copy + Ord>(&self, mut rename: impl FnMut(L) -> M) -> Expr<M> {
        self.substituted(|leaf, old| {
            Expr { collated: old.collated.clone(), ..Expr::leaf(rename(leaf)) }
                .with_type(old.value_type)
                .with_subtype(old.subtype)
                .written_as(old.written.clone())
        })
    }

    /// The number of nodes. The constants of a list count as one.
    pub(crate) fn size(&self) -> usize {
        let is_list = matches!(self.operation(), Some(Operation::InList | Operation::InRows(_)));
        let counted = self.arguments.iter().filter(|item| !is_list || item.as_constant().is_none());
        1 + counted.map(Self::size).sum::<usize>()
    }

    pub(crate) fn depth(&self) -> usize {
        1 + self.arguments.iter().map(Self::depth).max().unwrap_or(0)
    }

    /// The type of a column that holds its values. As in DuckDB, a bare NULL is an integer.
    pub(crate) fn column_type(&self) -> Type {
        self.value_type.unwrap_or(Type::Integer)
    }

    /// As the user wrote it.
    pub(crate) fn text(&self) -> String {
        match (&self.written.text, self.as_constant()) {
            (Some(text), _) => text.to_string(),
            (None, Some(Value::Null)) => "NULL".to_owned(),
            (None, Some(value)) => value.to_string(),
            (None, None) => {
                let inner = self.nodes().find_map(|node| node.written.text.as_deref());
                inner.map_or("an expression".to_owned(), |inner| format!("an expression of {inner}"))
            }
        }
    }
}
