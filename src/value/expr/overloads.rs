//! Typing a call: which overload it takes, and what becomes of its arguments.

use super::{
    Comparison, Expr, Operation,
    datum::Datum,
    functions::{Argument, Callee, Parameter, Returns},
    literals::read,
    subtype::{Subtype, with_subtypes_spelled_out},
    typing::Typer,
};
use crate::{
    base::{text::counted, work::limits},
    value::Value,
};

impl<L: Copy + Ord> Typer<'_, L> {
    pub(super) fn call(&self, name: &'static str, mut arguments: Vec<Expr<L>>) -> Result<Expr<L>, String> {
        self.refuse_lists(&arguments)?;
        // Its comparison may convert the value, which it must still return as it was.
        if let ("nullif", [value, _]) = (name, &arguments[..])
            && (self.ignores_case(&arguments)
                || arguments.iter().any(|argument| argument.subtype == Subtype::Single))
        {
            limits::EXPRESSION_NODES.check(2 * value.size()).map_err(|error| error.to_string())?;
            let value = value.clone();
            let is_equal = self.operation(Operation::Compare(Comparison::Equal), arguments)?.folded();
            return self.operation(Operation::Case, vec![is_equal, Expr::null(), value]);
        }
        match name {
            _ if !self.ignores_case(&arguments) => {}
            "LIKE" | "contains" | "starts_with" | "strpos" => {
                arguments = arguments.into_iter().map(|argument| argument.lowercased().folded()).collect();
            }
            "least" | "greatest" => {
                return Err(format!("COLLATE in {name}() is not supported; use lower(…)"));
            }
            _ => {}
        }
        let mut arguments = with_subtypes_spelled_out(name, arguments);
        let exact =
            Callee::overloads(name).find(|callee| self.first_misfit(callee, &arguments, false).is_ok());
        let lenient =
            || Callee::overloads(name).find(|callee| self.first_misfit(callee, &arguments, true).is_ok());
        let Some(mut callee) = exact.or_else(lenient) else { return Err(self.no_overload(name, &arguments)) };

        let parameters = callee.function.parameters_for(arguments.len()).into_iter().flatten();
        for (argument, parameter) in arguments.iter_mut().zip(parameters) {
            if argument.value_type.is_some_and(|own| !parameter.accepts(own)) {
                let value = argument.literal_text().and_then(|text| read(text, parameter.literal_type()));
                argument.become_constant(value.as_ref().map_or(Value::Null, Datum::value));
            }
        }
        let common = match (callee.function.parameters, callee.function.returns) {
            ([Parameter::Common, ..], _) | (_, Returns::Common) => {
                self.unify(arguments.iter_mut().collect())?.map(|(value_type, _)| value_type)
            }
            _ => None,
        };
        let known = arguments
            .iter()
            .map(|expr| Argument { value_type: expr.value_type, constant: expr.as_constant() });
        let known: Vec<Argument<'_>> = known.collect();
        let value_type = match callee.function.returns {
            Returns::Always(value_type) => Some(value_type),
            Returns::First => known[0].value_type,
            Returns::Common => common,
            Returns::Computed(compute) => Some(compute(&known)?),
        };
        callee.precompile(&known)?;
        Ok(Expr::new(Operation::Call(callee), arguments).with_type(value_type).with_subtype_of_call())
    }

    /// The first argument that an overload does not take, or `None` if it takes another number of them.
    ///
    /// If `is_lenient`, literals are read as other types, and columns of NULLs fit anywhere.
    fn first_misfit(
        &self,
        callee: &Callee,
        arguments: &[Expr<L>],
        is_lenient: bool,
    ) -> Result<(), Option<(usize, Parameter)>> {
        let fits = |argument: &Expr<L>, parameter: Parameter| {
            let as_read = || {
                argument
                    .literal_text()
                    .and_then(|text| read(text, parameter.literal_type())?.value().value_type())
            };
            argument.value_type.is_none_or(|own| parameter.accepts(own))
                || is_lenient
                    && (argument.is_always_null(self.scope)
                        || as_read().is_some_and(|own| parameter.accepts(own)))
        };
        let mut parameters = callee.function.parameters_for(arguments.len()).ok_or(None)?.enumerate();
        parameters
            .find(|&(at, parameter)| !fits(&arguments[at], parameter))
            .map_or(Ok(()), |misfit| Err(Some(misfit)))
    }

    /// Speaks of the overload that comes nearest.
    fn no_overload(&self, name: &str, arguments: &[Expr<L>]) -> String {
        let misfits: Vec<_> = Callee::overloads(name)
            .filter_map(|callee| self.first_misfit(&callee, arguments, true).err()?)
            .collect();
        match misfits.into_iter().rev().max_by_key(|&(at, _)| at) {
            Some((at, Parameter::Exact)) if matches!(name, "+" | "-" | "*") => {
                format!("a sum or a product needs numbers, but {}", self.describe(&arguments[at]))
            }
            Some((at, wanted)) => {
                format!("{name} needs {}, but {}", wanted.in_words(), self.describe(&arguments[at]))
            }
            None => format!("{name}() cannot take {}", counted(arguments.len() as u128, "argument")),
        }
    }
}
