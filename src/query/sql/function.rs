//! Calls of functions, and the forms such as `extract(… FROM …)` that stand for one.

use sqlparser::ast::{CeilFloorKind, DateTimeField, Expr, Function, FunctionArguments, TrimWhereField};

use super::{Binder, aggregate, expression::plain_arguments, window};
use crate::{
    base::{
        error::Result,
        text::{nearest_name, shortened},
    },
    query::statement::Expression,
    value::expr::{
        Operation,
        functions::{self, Callee},
    },
};

/// Whether a call has nothing but a name and a list.
pub(super) fn is_bare(function: &Function) -> bool {
    let Function {
        name: _,
        uses_odbc_syntax: _,
        parameters,
        args,
        within_group,
        filter,
        null_treatment,
        over,
    } = function;
    let is_plain_list = matches!(
        args,
        FunctionArguments::List(list) if list.duplicate_treatment.is_none() && list.clauses.is_empty()
    );
    let has_clauses =
        !within_group.is_empty() || filter.is_some() || null_treatment.is_some() || over.is_some();
    is_plain_list && !has_clauses && matches!(parameters, FunctionArguments::None)
}

impl Binder<'_> {
    pub(super) fn function(&mut self, expr: &Expr) -> Result<Expression> {
        const NO_FIELD: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        match expr {
            Expr::Subquery(query) => self.scalar_subquery(expr, query),
            Expr::Function(function) => self.named_function(expr, function),
            Expr::Floor { expr, field } if *field == NO_FIELD => self.call("floor", [&**expr]),
            Expr::Ceil { expr, field } if *field == NO_FIELD => self.call("ceil", [&**expr]),
            Expr::AtTimeZone { timestamp, time_zone } => self.call("timezone", [&**time_zone, timestamp]),
            Expr::Position { expr, r#in } => self.call("strpos", [&**r#in, expr]),
            Expr::Extract { field, expr, .. } => {
                let moment = self.expression(expr)?;
                Ok(self.written_call(date_part(field.to_string().trim_matches('\''), moment)))
            }
            Expr::Substring { expr, substring_from, substring_for, .. } => {
                let first = Expression::constant(1.into());
                let start = substring_from.as_ref().map_or(Ok(first), |start| self.expression(start))?;
                let mut arguments = vec![self.expression(expr)?, start];
                arguments.extend(self.expressions(substring_for.as_deref())?);
                Ok(self.written_call(Expression::call("substr", arguments)))
            }
            Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    None | Some(TrimWhereField::Both) => "trim",
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                };
                self.call(
                    name,
                    [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten()),
                )
            }
            _ => Ok(self.refuse_expression(expr, unsupported(expr))),
        }
    }

    fn named_function(&mut self, expr: &Expr, function: &Function) -> Result<Expression> {
        let arguments = plain_arguments(function);
        let name = function.name.to_string().to_lowercase();
        let name = self.own_name(&name, arguments.as_ref().map_or(0, Vec::len)).to_owned();
        if aggregate::names().contains(&name.as_str()) {
            return self.aggregate(expr, &name, function);
        }
        if window::NAMES.contains(&name.as_str()) {
            return self.window_function(expr, &name, function);
        }
        match (name.as_str(), arguments.as_deref()) {
            _ if !is_bare(function) => {}
            ("grouping" | "grouping_id", Some(keys @ [_, ..])) => return self.lacking_keys(keys),
            ("random", Some([])) => return Ok(self.random()),
            _ => {}
        }
        let make = match &arguments {
            Some(all) if is_bare(function) => maker(&name, all.len()),
            _ => None,
        };
        if make.is_none() {
            self.refuse_expression(expr, unsupported_function(&name, function));
        }
        let arguments = self.expressions(arguments.into_iter().flatten())?;
        Ok(make.map_or(Expression::null(), |make| self.written_call(make(arguments))))
    }
}

type Make<'a> = Box<dyn FnOnce(Vec<Expression>) -> Expression + 'a>;

/// What makes a call of so many arguments; `None` if there is no such function.
fn maker(name: &str, count: usize) -> Option<Make<'_>> {
    let operation = match (name, count) {
        ("coalesce", 1..) | ("ifnull", 2) => Operation::Coalesce,
        ("if", 3) => Operation::Case,
        (_, 1) if name.len() > 2 && name != "min" && functions::is_date_field(name) => {
            return Some(Box::new(move |mut arguments| date_part(name, arguments.remove(0))));
        }
        _ => Operation::Call(Callee::named(name)?),
    };
    Some(Box::new(|arguments| Expression::new(operation, arguments)))
}

fn date_part(field: &str, moment: Expression) -> Expression {
    let field = field.to_lowercase();
    match moment.as_call() {
        // This serves dates too, whose difference is a number. A date less a number is a date.
        Some(("-", [end, start]))
            if field == "epoch" && start.as_constant().and_then(|days| days.as_decimal()).is_none() =>
        {
            let unit = Expression::constant("microsecond".into());
            let microseconds = Expression::call("date_diff", vec![unit, start.clone(), end.clone()]);
            // The divisor is a float, so that no dialect truncates.
            Expression::call("/", vec![microseconds, Expression::constant(1e6.into())])
        }
        _ => Expression::call("date_part", vec![Expression::constant(field.as_str().into()), moment]),
    }
}

fn unsupported_function(name: &str, function: &Function) -> String {
    let kind = if function.over.is_some() { "window function" } else { "function" };
    let advice = match name {
        "now" | "today" | "current_date" | "current_timestamp" => {
            "; an index does not change, so write the date".to_owned()
        }
        _ if function.over.is_some() => String::new(),
        _ if Callee::named(name).is_some()
            || ["coalesce", "grouping", "ifnull", "if", "random"].contains(&name) =>
        {
            " with these arguments or clauses".to_owned()
        }
        _ => nearest_name(name, &[&functions::names()[..], &aggregate::names(), &window::NAMES].concat())
            .map_or(String::new(), |near| format!("; did you mean {near}()?")),
    };
    format!("the {kind} {}() is not supported{advice}", shortened(name))
}

fn unsupported(expr: &Expr) -> String {
    let construct = match expr {
        Expr::AnyOp { .. } | Expr::AllOp { .. } => "ANY or ALL of anything but a subquery".to_owned(),
        Expr::Cube(_) | Expr::Rollup(_) | Expr::GroupingSets(_) => {
            "ROLLUP, CUBE or GROUPING SETS in this place".to_owned()
        }
        _ => format!("the expression {}", shortened(&expr.to_string())),
    };
    format!("{construct} is not supported")
}
