//! `COLLATE NOCASE`. As in DuckDB, text that is made of such text ignores case too.

use super::{Expr, Node, Operation};
use crate::value::Type;

pub(super) const NOCASE: &str = "COLLATE NOCASE";

impl<L: Copy + Ord> Expr<L> {
    pub(crate) fn nocase_if(self, is_nocase: bool) -> Self {
        if !is_nocase {
            return self;
        }
        let written = self.written.clone();
        Self::call(NOCASE, vec![self]).written_as(written)
    }

    /// It needs no types, so the binder and the rewrites can ask too.
    pub(crate) fn is_nocase(&self) -> bool {
        self.is_collate()
            || self.arguments.iter().enumerate().any(|(at, own)| self.passes_on(at) && own.is_nocase())
    }

    /// The column that the user named, which the binder may have given the collation of its subquery.
    pub(crate) fn as_named_column(&self) -> Option<L> {
        match &self.arguments[..] {
            [column] if self.is_collate() && column.written.text.is_none() => column.as_leaf(),
            _ => self.as_leaf(),
        }
    }

    /// What sorts in place of a typed expression.
    pub(crate) fn collated(self) -> Self {
        if self.is_nocase() { self.lowercased() } else { self }
    }

    /// What is compared in its place where case is ignored. That has no collation itself.
    pub(crate) fn lowercased(self) -> Self {
        let written = self.written.clone();
        Self::call("lower", vec![self.without_collation()]).with_type(Some(Type::Text)).written_as(written)
    }

    pub(super) fn is_collate(&self) -> bool {
        matches!(self.as_call(), Some((NOCASE, _)))
    }

    /// Whether it takes on the collation of this argument.
    pub(super) fn passes_on(&self, argument: usize) -> bool {
        match &self.node {
            Node::Operation(Operation::Case) => argument % 2 == 1 || argument + 1 == self.arguments.len(),
            Node::Operation(Operation::Coalesce) => true,
            Node::Operation(Operation::Cast(cast)) => cast.to == Type::Text,
            Node::Operation(Operation::Call(callee)) => callee.function.may_return_text(),
            _ => false,
        }
    }

    pub(crate) fn without_collation(mut self) -> Self {
        if self.is_collate() {
            return self.arguments.swap_remove(0).without_collation();
        }
        for at in 0..self.arguments.len() {
            if self.passes_on(at) {
                self.arguments[at] =
                    std::mem::replace(&mut self.arguments[at], Self::null()).without_collation();
            }
        }
        self
    }
}
