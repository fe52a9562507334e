//! SQL that only a server answers: its functions, such as `version()` and `::regclass`, and what clients ask of its catalog.

mod arrays;
mod recursion;
mod unreached;

use sqlparser::ast::{DataType, Expr, FunctionArguments};

use super::{
    Binder,
    expression::{plain_arguments, unparenthesized},
    function::is_bare,
    place_of,
};
use crate::{base::error::Result, query::statement::Expression, value::Value};

/// The standard calls these with no parentheses, and the parser takes them for columns.
pub(super) const WORDS: [&str; 6] =
    ["current_catalog", "current_role", "current_schema", "current_user", "session_user", "user"];

impl Binder<'_> {
    /// `None` if the expression needs no server.
    pub(super) fn system_call(&mut self, expr: &Expr) -> Result<Option<Expression>> {
        if !self.headers.has_system() {
            return Ok(None);
        }
        if let Some(result) = self.of_catalog_array(expr)? {
            return Ok(Some(result));
        }
        if let Some(name) = self.name_of_named(expr)? {
            return Ok(Some(name));
        }
        let (name, arguments) = match expr {
            Expr::Identifier(word)
                if word.quote_style.is_none()
                    && WORDS.contains(&word.value.as_str())
                    && !self.frame.has_column(&word.value) =>
            {
                (word.value.clone(), Some(Vec::new()))
            }
            Expr::Function(call) if call.args == FunctionArguments::None => {
                (call.name.to_string(), Some(Vec::new()))
            }
            Expr::Function(call) if is_bare(call) => (call.name.to_string(), plain_arguments(call)),
            Expr::Cast { expr: inner, data_type, .. } => {
                (format!("::{data_type}").to_lowercase(), Some(vec![&**inner]))
            }
            _ => return Ok(None),
        };
        let Some(arguments) = arguments.filter(|_| self.headers.is_system_function(&name)) else {
            return Ok(None);
        };
        let arguments = self.expressions(arguments)?;
        let result = self
            .headers
            .system_call(&name, &arguments)
            .map_err(|error| place_of(expr).locate(self.text, &error))?;
        result.check_size().map(|()| Some(result))
    }

    /// `'board'::regclass` is a number, but as text it is the name again.
    fn name_of_named(&mut self, expr: &Expr) -> Result<Option<Expression>> {
        let Expr::Cast { expr: named, data_type: DataType::Text | DataType::Varchar(None), .. } = expr else {
            return Ok(None);
        };
        let (kind, is_number) = match unparenthesized(named) {
            Expr::Cast { data_type, .. } => (data_type.to_string().to_lowercase(), false),
            Expr::Function(call) => (call.name.to_string().replacen("to_", "", 1), true),
            _ => return Ok(None),
        };
        if !["regclass", "regtype", "regnamespace"].contains(&kind.as_str()) {
            return Ok(None);
        }
        let named = self.expression(named)?;
        if is_number || matches!(named.as_constant(), Some(Value::Integer(_))) {
            return self.headers.system_call(&format!("::{kind}"), &[named]).map(Some);
        }
        Ok(Some(named))
    }
}
