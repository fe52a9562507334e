//! The weight of the answers as a product, whose factors need no join if each reads one table.

use crate::{
    query::statement::{Expression, Select},
    value::{
        Type,
        expr::{Operation, cast::Cast, subtype::TO_SINGLE},
    },
};

/// Those of a typed `SELECT`, which has none without a weight. Unless `splits_tables`, what reads one table stays whole.
pub(crate) fn factors_of(select: &Select, splits_tables: bool) -> Vec<Expression> {
    let weights = select.outputs.iter().filter(|output| output.is_weight);
    weights.flat_map(|output| split(&output.expression, splits_tables)).collect()
}

fn split(product: &Expression, splits_tables: bool) -> Vec<Expression> {
    let is_of_numbers = product.arguments.iter().all(|own| own.column_type().is_numeric());
    if !is_of_numbers || (product.sources().len() < 2 && !splits_tables) {
        return vec![product.clone()];
    }
    let parts = |own: &Expression| split(own, splits_tables);
    let inverse = |divisor: Expression| {
        let mut inverse = product.clone();
        inverse.arguments = vec![Expression::constant(1.0.into()).with_type(Some(Type::Float)), divisor];
        inverse
    };
    match (product.as_call(), product.operation()) {
        (Some(("*", [left, right])), _) => [parts(left), parts(right)].concat(),
        (Some(("/", [dividend, divisor])), _) if product.value_type == Some(Type::Float) => {
            parts(dividend).into_iter().chain(parts(divisor).into_iter().map(inverse)).collect()
        }
        // Rounding the product to 32 bits would change it by less than the factors are rounded anyway.
        (Some((TO_SINGLE, [exact])), _) if exact.sources().len() > 1 => parts(exact),
        (_, Some(Operation::Cast(cast))) if *cast == Cast::to(Type::Float) => parts(&product.arguments[0]),
        _ => vec![product.clone()],
    }
}
