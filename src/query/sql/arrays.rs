//! `x = ANY (array)` and its like, where the array is written out or is a constant.

use sqlparser::ast::{ArrayElemTypeDef, DataType, Expr};

use super::{Binder, expression::unparenthesized};
use crate::{
    base::error::Result,
    query::statement::{Expression, ParameterUse},
    value::{
        Value,
        expr::{Comparison, Operation},
        list,
    },
};

impl Binder<'_> {
    pub(super) fn compared_with_any_item(
        &mut self,
        left: &Expr,
        comparison: Comparison,
        array: &Expr,
    ) -> Result<Expression> {
        let (sought, Some(items)) = (self.expression(left)?, self.items(array)?) else {
            let problem = "ANY and ALL take a subquery, an ARRAY[…], or a constant list such as '{1, 2}'";
            return Ok(self.refuse_expression(array, problem.to_owned()));
        };
        Ok(match comparison {
            _ if items.is_empty() => Expression::constant(false.into()),
            Comparison::Equal => self.among([vec![sought], items].concat()),
            _ => Expression::new(
                Operation::Or,
                items.into_iter().map(|item| self.compared(sought.clone(), comparison, item)).collect(),
            ),
        })
    }

    /// The items of a text are texts, which take the type of what they are compared with.
    fn items(&mut self, array: &Expr) -> Result<Option<Vec<Expression>>> {
        let list = match unparenthesized(array) {
            Expr::Array(array) => {
                // A text in an array is of the type text, and does not take on that of the other side.
                let items = self.expressions(&array.elem)?.into_iter();
                return Ok(Some(
                    items.map(|item| item.clone().with_collation(self.collation_of(&item))).collect(),
                ));
            }
            Expr::Cast {
                expr, data_type: DataType::Array(ArrayElemTypeDef::SquareBracket(to, _)), ..
            } => {
                let Some(items) = self.items(expr)? else { return Ok(None) };
                return items.into_iter().map(|item| self.cast_item(array, item, to).map(Some)).collect();
            }
            other => self.expression(other)?,
        };
        if let Some(parameter) = list.as_parameter() {
            self.note_stand_in(parameter, ParameterUse::List);
            return Ok(Some(vec![list]));
        }
        let list = self.without_parameters(&list, "{}".into());
        let constant = self.value_of(&list)?;
        let item = |text: Option<std::borrow::Cow<'_, str>>| {
            Expression::constant(text.as_deref().map_or(Value::Null, Value::Text))
        };
        Ok(constant.and_then(|constant| match constant.value() {
            Value::Null => Some(vec![Expression::null()]),
            Value::List(list) => Some(list.items().map(|item| Expression::constant(item.value())).collect()),
            list => Some(list::items_of_any_list(&list.to_string())?.into_iter().map(item).collect()),
        }))
    }

    /// A constant stays one, so that a long list is still a set.
    fn cast_item(&mut self, array: &Expr, item: Expression, to: &DataType) -> Result<Expression> {
        if item.as_parameter().is_some() {
            return Ok(item);
        }
        let cast = self.cast(array, item, to, false).written_as(self.written(array));
        let constant = self.value_of(&cast)?.filter(|own| !own.value().is_null());
        Ok(match constant {
            Some(own) => Expression::constant(own.value()).with_collation(cast.collation()),
            None => cast,
        })
    }
}
