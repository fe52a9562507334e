//! Calls of window functions, with their `OVER` clauses.
//!
//! A call is a node whose arguments are all that it reads, until [`windowing`](super::windowing) makes it a column.

use sqlparser::ast::{
    Expr, Function, FunctionArguments, Ident, NamedWindowDefinition, NamedWindowExpr, NullTreatment,
    WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType,
};

use super::{Binder, expression::plain_arguments, interval::Term};
use crate::{
    base::{
        error::Result,
        lists::place_of,
        text::{quoted, same_ignoring_case},
    },
    query::{
        statement::{Expression, SortKey},
        window::{Edge, Which, WindowCall, WindowFrame, WindowFunction},
    },
    value::{expr::Operation, ranking::Ranking},
};

pub(super) const NAMES: [&str; 11] = [
    "cume_dist",
    "dense_rank",
    "first_value",
    "lag",
    "last_value",
    "lead",
    "nth_value",
    "ntile",
    "percent_rank",
    "rank",
    "row_number",
];

pub(super) const MISPLACED: &str =
    "a window function belongs in SELECT, QUALIFY or ORDER BY, and not within an aggregate or another window";

/// A bound `OVER` clause. Its columns are places among the `arguments`.
#[derive(Clone)]
pub(super) struct Over {
    call: WindowCall,
    arguments: Vec<Expression>,
}

impl Over {
    pub(super) fn new(partition: Vec<Expression>, order: Vec<SortKey>) -> Self {
        let mut arguments = Vec::new();
        let mut column = |key: Expression| place_of(&mut arguments, key.collated());
        let partition = partition.into_iter().map(&mut column).collect();
        let order = order.into_iter().map(|key| (column(key.expression), key.direction)).collect();
        Self {
            call: WindowCall::new(WindowFunction::Ranking(Ranking::RowNumber), partition, order),
            arguments,
        }
    }

    pub(super) fn column(&mut self, argument: Expression) -> usize {
        place_of(&mut self.arguments, argument)
    }
}

impl Binder<'_> {
    pub(super) fn window_node(&mut self, over: Over, function: WindowFunction) -> Expression {
        let number = place_of(&mut self.frame.windowing.calls, WindowCall { function, ..over.call });
        Expression::new(Operation::Window(number), over.arguments)
    }

    /// A call of one of the [`NAMES`].
    pub(super) fn window_function(&mut self, expr: &Expr, name: &str, call: &Function) -> Result<Expression> {
        let Some(window) = &call.over else {
            let message = format!("{name}() needs OVER, as in {name}() OVER (ORDER BY …)");
            return Err(self.written(expr).place.error(self.text, message));
        };
        let over = self.over(expr, window)?;
        let bound = match (plain_arguments(call), ignores_nulls(call)) {
            (Some(arguments), Some(ignores_nulls)) => self.windowed(over, name, &arguments, ignores_nulls)?,
            _ => None,
        };
        let problem = || format!("{name}() is not supported with these arguments or clauses");
        Ok(bound.unwrap_or_else(|| self.refuse_expression(expr, problem())))
    }

    fn windowed(
        &mut self,
        over: Over,
        name: &str,
        arguments: &[&Expr],
        ignores_nulls: bool,
    ) -> Result<Option<Expression>> {
        let ranking = match (name, arguments) {
            ("row_number", []) => Ranking::RowNumber,
            ("rank", []) => Ranking::Rank,
            ("dense_rank", []) => Ranking::DenseRank,
            ("percent_rank", []) => Ranking::PercentRank,
            ("cume_dist", []) => Ranking::CumeDist,
            ("ntile", [tiles]) => Ranking::Ntile(self.whole_number(tiles, 1)? as u64),
            (_, [value, rest @ ..]) => return self.pick(over, name, value, rest, ignores_nulls),
            _ => return Ok(None),
        };
        Ok(Some(self.window_node(over, WindowFunction::Ranking(ranking))))
    }

    fn pick(
        &mut self,
        over: Over,
        name: &str,
        value: &Expr,
        rest: &[&Expr],
        ignores_nulls: bool,
    ) -> Result<Option<Expression>> {
        let sign = if name == "lag" { -1 } else { 1 };
        let which = match (name, rest) {
            ("lag" | "lead", []) => Which::Offset(sign),
            ("lag" | "lead", [rows] | [rows, _]) => Which::Offset(sign * self.whole_number(rows, -i64::MAX)?),
            ("first_value", []) => Which::Nth(0),
            ("nth_value", [number]) => Which::Nth(self.whole_number(number, 1)? as u64 - 1),
            ("last_value", []) => Which::Last,
            _ => return Ok(None),
        };
        let value = self.expression(value)?;
        let collated = self.collation_of_choice(&value);
        let mut picked = |shown: Expression| {
            let mut over = over.clone();
            let among = ignores_nulls.then(|| over.column(value.clone()));
            let value = over.column(shown);
            self.window_node(over, WindowFunction::Pick { value, among, which })
        };
        let found = picked(value.clone()).with_collation(collated).nocase_if(value.is_nocase());
        let [_, default] = rest else { return Ok(Some(found)) };
        let is_missing = picked(Expression::constant(true.into())).null_test();
        Ok(Some(Expression::new(Operation::Case, vec![is_missing, self.expression(default)?, found])))
    }

    pub(super) fn over(&mut self, call: &Expr, window: &WindowType) -> Result<Over> {
        if !self.frame.windowing.is_open {
            return Err(self.written(call).place.error(self.text, MISPLACED));
        }
        let spec = match window {
            WindowType::WindowSpec(spec) => self.completed(spec, &self.frame.windowing.named)?,
            WindowType::NamedWindow(name) => self.named_window(name, &self.frame.windowing.named)?,
        };
        // A named window could otherwise call itself.
        self.frame.windowing.is_open = false;
        let over = self.bound_spec(call, &spec);
        self.frame.windowing.is_open = true;
        over
    }

    fn bound_spec(&mut self, call: &Expr, spec: &WindowSpec) -> Result<Over> {
        let WindowSpec { window_name: _, partition_by, order_by, window_frame } = spec;
        let order = self.sort_keys(order_by)?;
        let partition =
            self.expressions(partition_by)?.into_iter().map(|key| self.partitioning(key)).collect();
        let mut over = Over::new(partition, order.clone());
        let Some(frame) = window_frame else { return Ok(over) };
        let end = frame.end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow);
        let problem = match (&frame.start_bound, end) {
            (WindowFrameBound::Following(None), _) | (_, WindowFrameBound::Preceding(None)) => {
                "a frame cannot start at UNBOUNDED FOLLOWING, or end at UNBOUNDED PRECEDING"
            }
            (start, end) => {
                match [start, end].map(|bound| self.edge(&mut over, frame.units, bound, &order)) {
                    [Err(error), _] | [_, Err(error)] => return Err(error),
                    [Ok(Some(start)), Ok(Some(end))] => {
                        over.call.frame = WindowFrame { start, end };
                        return Ok(over);
                    }
                    _ => "RANGE with an offset needs ORDER BY one number, date or timestamp",
                }
            }
        };
        Err(self.written(call).place.error(self.text, problem))
    }

    /// `None` if the order has nothing that the offset could be added to.
    fn edge(
        &mut self,
        over: &mut Over,
        units: WindowFrameUnits,
        bound: &WindowFrameBound,
        order: &[SortKey],
    ) -> Result<Option<Edge>> {
        let counted = if units == WindowFrameUnits::Rows { Edge::Rows } else { Edge::Groups };
        let (offset, is_before) = match bound {
            WindowFrameBound::CurrentRow => return Ok(Some(counted(0))),
            WindowFrameBound::Preceding(Some(offset)) => (offset, true),
            WindowFrameBound::Following(Some(offset)) => (offset, false),
            _ => return Ok(Some(Edge::Unbounded)),
        };
        if units != WindowFrameUnits::Range {
            let amount = self.whole_number(offset, 0)?;
            return Ok(Some(counted(if is_before { -amount } else { amount })));
        }
        let [key] = order else { return Ok(None) };
        let operator = if is_before == key.direction.descending { "+" } else { "-" };
        let value = Term::Value(key.expression.clone()).combined(operator, self.term(offset)?).into_value();
        Ok(Some(Edge::Value(over.column(value.written_as(self.written(offset))))))
    }

    /// A definition can name only those before it.
    fn named_window(&self, name: &Ident, known: &[NamedWindowDefinition]) -> Result<WindowSpec> {
        let at = known.iter().position(|own| same_ignoring_case(&own.0.value, &name.value));
        let at = at
            .ok_or_else(|| self.error_at_name(name, format!("there is no window {}", quoted(&name.value))))?;
        match &known[at].1 {
            NamedWindowExpr::NamedWindow(other) => self.named_window(other, &known[..at]),
            NamedWindowExpr::WindowSpec(spec) => self.completed(spec, &known[..at]),
        }
    }

    /// With what it takes over from the window that it names.
    fn completed(&self, spec: &WindowSpec, known: &[NamedWindowDefinition]) -> Result<WindowSpec> {
        let Some(name) = &spec.window_name else { return Ok(spec.clone()) };
        let mut base = self.named_window(name, known)?;
        let sorts_twice = !spec.order_by.is_empty() && !base.order_by.is_empty();
        if sorts_twice || !spec.partition_by.is_empty() {
            return Err(
                self.error_at_name(name, "a window can only add an order and a frame to the one it names")
            );
        }
        base.order_by.extend_from_slice(&spec.order_by);
        Ok(WindowSpec { window_frame: spec.window_frame.clone().or(base.window_frame), ..base })
    }

    fn whole_number(&mut self, expr: &Expr, least: i64) -> Result<i64> {
        let number =
            self.constant(expr, 1.into())?.and_then(|own| own.value().to_string().trim().parse().ok());
        number.filter(|&number| number >= least).ok_or_else(|| {
            let bound = if least < 0 { String::new() } else { format!(" of at least {least}") };
            self.written(expr)
                .place
                .error(self.text, format!("only a constant whole number{bound} is supported here"))
        })
    }
}

/// `None` if the call has any other clause.
fn ignores_nulls(call: &Function) -> Option<bool> {
    let FunctionArguments::List(list) = &call.args else { return None };
    let has_others = list.duplicate_treatment.is_some()
        || !list.clauses.is_empty()
        || call.filter.is_some()
        || !call.within_group.is_empty()
        || !matches!(call.parameters, FunctionArguments::None);
    (!has_others).then_some(call.null_treatment == Some(NullTreatment::IgnoreNulls))
}
