//! Giving an expression its types: literals take those of their neighbours, each call gets its overload,
//! and what is constant is folded.

use std::sync::Arc;

use super::{
    Comparison, Expr, Node, Operation,
    cast::Cast,
    datum::{Datum, shown},
    dialect::Dialect,
    evaluate::Failure,
    functions::Callee,
    row_set::RowSet,
    subtype::{ColumnType, Subtype},
};
use crate::{
    base::{
        error::{Error, Result},
        text::{quoted, shortened},
    },
    value::{Type, Value, numeral::parse_truth},
};

pub(crate) const LISTS_ONLY_RIDE_ALONG: &str = "a list can be selected, but is no key and joins nothing";

/// What an expression's leaves and subqueries stand for.
pub(crate) trait Scope<L> {
    /// The query, for pointing at an error.
    fn text(&self) -> &str;
    fn column_type(&self, leaf: L) -> ColumnType;
    fn column_name(&self, leaf: L) -> &str;
    /// In an expression from an index file, what follows from subtypes and collations is spelled out already.
    fn is_of_a_query(&self) -> bool;
    /// It decides how the operands of a comparison are brought to one type.
    fn dialect(&self) -> Dialect {
        Dialect::DuckDb
    }
    /// A typed expression that computes what the subquery yields for these typed arguments.
    fn subquery(&mut self, subquery: usize, arguments: Vec<Expr<L>>) -> Result<Expr<L>>;
}

/// The scope of an expression that has no subquery, and whose leaves number these types.
pub(crate) struct Slots<'a> {
    pub text: &'a str,
    pub types: &'a [Type],
}

impl Scope<usize> for Slots<'_> {
    fn text(&self) -> &str {
        self.text
    }

    fn column_type(&self, slot: usize) -> ColumnType {
        ColumnType::new(self.types[slot], Subtype::Plain, true)
    }

    fn column_name(&self, _: usize) -> &str {
        ""
    }

    fn is_of_a_query(&self) -> bool {
        false
    }

    fn subquery(&mut self, _: usize, _: Vec<Expr<usize>>) -> Result<Expr<usize>> {
        Err(Error::query("a subquery cannot stand here"))
    }
}

impl<L: Copy + Ord> Expr<L> {
    pub(crate) fn typed(mut self, scope: &mut dyn Scope<L>) -> Result<Self> {
        let arguments = std::mem::take(&mut self.arguments).into_iter().map(|argument| argument.typed(scope));
        self.arguments = arguments.collect::<Result<_>>()?;
        let written = self.written.clone();
        let typed = match self.node {
            Node::Leaf(leaf) => {
                let column = scope.column_type(leaf);
                return Ok(self.with_type(Some(column.value_type)).with_subtype(column.subtype));
            }
            Node::Constant(_) => return Ok(self),
            Node::Operation(Operation::Subquery(subquery)) => scope.subquery(subquery, self.arguments)?,
            Node::Operation(operation) => Typer { scope }
                .operation(operation, self.arguments)
                .map_err(|problem| Failure::new(problem).within(&written).located(scope.text()))?,
        };
        // `x * 1` and `x + 0` are the column itself, now that it is known to be a number.
        if let Some(column) = typed.as_sum().and_then(|sum| sum.lone_operand())
            && column.as_leaf().is_some()
            && column.value_type == typed.value_type
            && (column.subtype == typed.subtype || !column.subtype.tells_how_to_divide())
        {
            return Ok(column.clone().written_as(written));
        }
        let subtype = if scope.is_of_a_query() { typed.subtype } else { Subtype::Plain };
        Ok(typed.with_subtype(subtype).written_as(written).folded())
    }

    /// As [`Self::typed`], where a condition is wanted.
    pub(crate) fn typed_condition(self, scope: &mut dyn Scope<L>) -> Result<Self> {
        let written = self.written.clone();
        let mut typed = self.typed(scope)?;
        Typer { scope }
            .make_condition(&mut typed)
            .map_err(|problem| Failure::new(problem).within(&written).located(scope.text()))?;
        Ok(typed)
    }

    /// A call on typed arguments, with the first overload that takes so many and with this type.
    pub(super) fn overloaded(mut self, value_type: Option<Type>) -> Self {
        if let Node::Operation(Operation::Call(callee)) = &mut self.node {
            let mut overloads = Callee::overloads(callee.function.name);
            let fitting = overloads.find(|own| own.function.parameters_for(self.arguments.len()).is_some());
            *callee = fitting.unwrap_or_else(|| callee.clone());
        }
        self.with_type(value_type).folded()
    }

    /// A typed expression in another type.
    pub(crate) fn cast_to(self, value_type: Type) -> Self {
        if self.value_type == Some(value_type) {
            return self;
        }
        let written = self.written.clone();
        let cast = Self::new(Operation::Cast(Cast::to(value_type)), vec![self]);
        cast.with_type(Some(value_type)).written_as(written).folded()
    }

    /// A call of a function of one argument, on a typed expression.
    pub(super) fn passed_to(self, function: &'static str, result: Type) -> Self {
        let written = self.written.clone();
        Self::call(function, vec![self.folded()]).with_type(Some(result)).written_as(written).folded()
    }

    /// Whether a typed expression is NULL in every row, so that its type is no more than a default.
    pub(crate) fn is_always_null(&self, scope: &dyn Scope<L>) -> bool {
        match &self.node {
            Node::Leaf(leaf) => !scope.column_type(*leaf).has_values,
            Node::Constant(_) => self.value_type.is_none(),
            Node::Operation(Operation::Call(callee)) if !callee.function.sees_nulls => {
                self.arguments.iter().any(|argument| argument.is_always_null(scope))
            }
            Node::Operation(Operation::Call(callee))
                if matches!(callee.function.name, "concat" | "concat_ws") =>
            {
                false
            }
            Node::Operation(Operation::Call(callee)) if callee.function.name == "nullif" => {
                self.arguments[0].is_always_null(scope)
            }
            Node::Operation(Operation::Call(_) | Operation::Coalesce | Operation::Collate(_)) => {
                self.arguments.iter().all(|argument| argument.is_always_null(scope))
            }
            Node::Operation(Operation::Case) => self
                .arguments
                .chunks(2)
                .all(|branch| branch.last().is_some_and(|result| result.is_always_null(scope))),
            Node::Operation(_) => false,
        }
    }

    /// A constant that fails stays as it is, and so fails only where it is needed.
    pub(super) fn folded(self) -> Self {
        let is_constant = self.arguments.iter().all(|argument| argument.as_constant().is_some());
        if self.operation().is_none() || !is_constant || self.is_collate() {
            return self;
        }
        let closed: Expr<usize> = self.renamed(|_| 0);
        match closed.cell(&|_| Value::Null) {
            Ok(datum) => {
                Self { node: Node::Constant(Datum::owning(datum.value())), arguments: Vec::new(), ..self }
            }
            Err(_) => self,
        }
    }

    pub(super) fn literal_text(&self) -> Option<&str> {
        if let Some(Value::Text(text)) = self.as_constant() { Some(text) } else { None }
    }

    pub(super) fn become_constant(&mut self, value: Value<'_>) {
        *self = Self::constant(value).written_as(self.written.clone());
    }
}

/// The type that some expressions have in common, unless they are all bare NULLs.
pub(super) type Common = Option<(Type, Subtype)>;

/// Types one node whose arguments are typed. Problems are in words.
pub(super) struct Typer<'a, L> {
    pub scope: &'a dyn Scope<L>,
}

impl<L: Copy + Ord> Typer<'_, L> {
    pub(super) fn operation(
        &self,
        operation: Operation,
        mut arguments: Vec<Expr<L>>,
    ) -> Result<Expr<L>, String> {
        const CONDITION: Common = Some((Type::Boolean, Subtype::Plain));
        let result = match (&operation, &mut arguments[..]) {
            (Operation::And | Operation::Or, operands) | (Operation::Not, operands @ [_]) => {
                operands.iter_mut().try_for_each(|operand| self.make_condition(operand))?;
                CONDITION
            }
            (Operation::IsNull, [_]) | (Operation::Member(_), _) => CONDITION,
            (Operation::Compare(_), sides @ [_, _]) => {
                self.make_comparable(sides)?;
                CONDITION
            }
            (Operation::Case, all) if all.len() % 2 == 1 => {
                let last = all.len() - 1;
                let mut results = Vec::new();
                for (at, argument) in all.iter_mut().enumerate() {
                    if at % 2 == 0 && at < last {
                        self.make_condition(argument)?
                    } else {
                        results.push(argument)
                    }
                }
                self.unify(results)?
            }
            (Operation::Coalesce, choices) => self.unify(choices.iter_mut().collect())?,
            (Operation::Cast(cast), [inner]) => match self.firm_type(inner) {
                Some(from) if !cast.accepts(from) => {
                    return Err(format!("{}, which cannot be cast to {}", self.describe(inner), cast.to));
                }
                None => return Ok(Expr::null().with_type(Some(cast.to)).with_subtype(cast.subtype())),
                _ => {
                    if cast.to == Type::Text {
                        *inner = inner.clone().spelled_if_single();
                    }
                    Some((cast.to, cast.subtype()))
                }
            },
            (Operation::Call(callee), _) if callee.dialect != Dialect::DuckDb => {
                return self.call_in(callee.dialect, callee.function.name, arguments);
            }
            (Operation::Call(callee), _) => return self.call(callee.function.name, arguments),
            (Operation::Collate(_), [text]) if text.value_type == Some(Type::Text) => {
                Some((Type::Text, Subtype::Plain))
            }
            (Operation::Collate(_), [_]) => return Ok(arguments.remove(0)),
            (Operation::InList, [_, ..]) => return self.in_list(arguments),
            (&Operation::InRows(width @ 1..), all) if all.len() % width == 0 => {
                return self.in_rows(width, arguments);
            }
            _ => return Err("the expression is malformed".to_owned()),
        };
        let (value_type, subtype) = result.unzip();
        Ok(Expr::new(operation, arguments).with_type(value_type).with_subtype(subtype.unwrap_or_default()))
    }

    /// `None` for what is NULL in every row, whose type is no more than a default.
    fn firm_type(&self, expr: &Expr<L>) -> Option<Type> {
        let value_type = expr.value_type?;
        (!expr.is_always_null(self.scope)).then_some(value_type)
    }

    pub(super) fn describe(&self, expr: &Expr<L>) -> String {
        let value_type = expr.column_type();
        match expr.as_leaf() {
            Some(leaf) => format!(
                "the column {} is {value_type} (--type TABLE.COLUMN=TYPE changes that)",
                quoted(self.scope.column_name(leaf))
            ),
            None => format!("{} is {}", shortened(&expr.text()), value_type.in_words()),
        }
    }

    fn make_condition(&self, expr: &mut Expr<L>) -> Result<(), String> {
        let is_word = expr.literal_text().is_some_and(|text| parse_truth(text.trim()).is_some());
        match self.firm_type(expr) {
            Some(Type::Boolean) => {}
            None => *expr = Expr::null().written_as(expr.written.clone()),
            Some(own) if own.is_numeric() || is_word => *expr = expr.clone().cast_to(Type::Boolean),
            Some(_) => return Err(format!("a condition is true or false, but {}", self.describe(expr))),
        }
        Ok(())
    }

    /// Gives expressions a type in common, and returns it.
    pub(super) fn unify(&self, mut exprs: Vec<&mut Expr<L>>) -> Result<Common, String> {
        let is_firm = |expr: &Expr<L>| expr.literal_text().is_none() && self.firm_type(expr).is_some();
        let leader = exprs.iter().find(|expr| is_firm(expr) && expr.as_constant().is_none());
        let leader = leader.or(exprs.iter().find(|expr| is_firm(expr)));
        let leader = leader.or(exprs.iter().find(|expr| expr.literal_text().is_some()));
        let Some(leader) = leader.or(exprs.iter().find(|expr| expr.value_type.is_some())) else {
            return Ok(None);
        };
        let leader: Expr<L> = (**leader).clone();

        let mut common = leader.column_type();
        for expr in &mut exprs {
            if let Some(text) = expr.literal_text()
                && common != Type::Text
            {
                let value =
                    self.scope.dialect().read(text, common).ok_or_else(|| self.misfit(expr, &leader))?;
                expr.become_constant(leader.subtype.rounded(value.value()));
                expr.subtype = leader.subtype;
            }
            let Some(own) = expr.value_type else { continue };
            common = match common.common(own) {
                Some(wider) => wider,
                None if expr.is_always_null(self.scope) => {
                    expr.become_constant(Value::Null);
                    common
                }
                None if own == Type::Boolean && common.is_numeric() => common,
                None if common == Type::Boolean && own.is_numeric() => own,
                None => return Err(self.misfit(expr, &leader)),
            };
        }
        let subtype = match self.scope.dialect() {
            // There, each row keeps the type of the value that it chose.
            Dialect::Sqlite if common == Type::Float && exprs.iter().any(|expr| expr.may_be_whole()) => {
                Subtype::Mixed
            }
            _ => Subtype::of_result(common, exprs.iter().filter_map(|expr| expr.full_type())),
        };
        for expr in exprs {
            // A number widens by itself, but these two do not.
            if matches!(expr.value_type, Some(Type::Boolean | Type::Text)) {
                *expr = expr.clone().cast_to(common);
            }
            if subtype == Subtype::Single && expr.value_type.is_some() {
                *expr = expr.clone().into_single();
            }
        }
        Ok(Some((common, subtype)))
    }

    fn misfit(&self, expr: &Expr<L>, leader: &Expr<L>) -> String {
        let wanted = leader.column_type().in_words();
        match expr.as_constant() {
            Some(value) => format!("{} is not {wanted}, but {}", shown(&value), self.describe(leader)),
            None => format!(
                "{}, and cannot be compared with {}",
                self.describe(leader),
                expr.column_type().in_words()
            ),
        }
    }

    pub(super) fn refuse_lists(&self, arguments: &[Expr<L>]) -> Result<(), String> {
        let list = arguments.iter().find(|argument| argument.column_type().is_list());
        list.map_or(Ok(()), |list| {
            Err(format!("{} is a list, and {LISTS_ONLY_RIDE_ALONG}", shortened(&list.text())))
        })
    }

    pub(super) fn ignores_case(&self, compared: &[Expr<L>]) -> bool {
        self.scope.is_of_a_query() && compared.iter().any(Expr::is_nocase)
    }

    fn make_comparable(&self, sides: &mut [Expr<L>]) -> Result<Option<Type>, String> {
        self.refuse_lists(sides)?;
        self.scope.dialect().prepare_comparison(sides)?;
        let common = self.unify(sides.iter_mut().collect())?;
        if self.ignores_case(sides) {
            sides.iter_mut().for_each(|side| *side = side.clone().lowercased().folded());
        }
        Ok(common.map(|(value_type, _)| value_type))
    }

    /// The constants of the list become one set, and the other items equalities.
    fn in_list(&self, mut arguments: Vec<Expr<L>>) -> Result<Expr<L>, String> {
        if arguments[0].as_leaf().is_some() && arguments[0].is_always_null(self.scope) {
            return Ok(Expr::null().with_type(Some(Type::Boolean)));
        }
        let common = self.make_comparable(&mut arguments)?;
        let sought = arguments.remove(0);
        let mut set = RowSet::new(vec![common.unwrap_or(Type::Integer)]);
        let mut choices = Vec::new();
        for item in arguments {
            match item.as_constant().filter(|value| !value.is_null()) {
                Some(value) => drop(set.insert(&[value])),
                None => choices.push(sought.clone().compared(Comparison::Equal, item)),
            }
        }
        if set.len() > 0 {
            let member = Expr::new(Operation::Member(Arc::new(set)), vec![sought.clone()]);
            choices.insert(
                0,
                member.folded().only_where(sought.null_test().folded().negated().folded()).folded(),
            );
        }
        Ok(Expr::new(Operation::Or, choices))
    }

    /// The same for a list of rows.
    fn in_rows(&self, width: usize, arguments: Vec<Expr<L>>) -> Result<Expr<L>, String> {
        let mut columns: Vec<Vec<Expr<L>>> = vec![Vec::new(); width];
        arguments.into_iter().enumerate().for_each(|(at, field)| columns[at % width].push(field));
        let types =
            columns.iter_mut().map(|column| Ok(self.make_comparable(column)?.unwrap_or(Type::Integer)));
        let mut set = RowSet::new(types.collect::<Result<_, String>>()?);
        let mut choices = Vec::new();
        for row in 1..columns[0].len() {
            let same =
                |column: &Vec<Expr<L>>| column[0].clone().compared(Comparison::Same, column[row].clone());
            match columns.iter().map(|column| column[row].as_constant()).collect::<Option<Vec<_>>>() {
                Some(values) => drop(set.insert(&values)),
                None => choices.push(Expr::new(Operation::And, columns.iter().map(same).collect())),
            }
        }
        let sought = columns.iter().map(|column| column[0].clone()).collect();
        choices.insert(0, Expr::new(Operation::Member(Arc::new(set)), sought).folded());
        Ok(Expr::new(Operation::Or, choices))
    }
}
