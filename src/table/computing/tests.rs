//! The kernels give what the scalar evaluator gives, on random expressions.

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;
use crate::value::{
    Decimal, TimeUnit, Value,
    expr::{Comparison, Operation, cast::Cast, typing::Slots},
};

const TYPES: [Type; 8] = [
    Type::Integer,
    Type::Integer,
    Type::Decimal { scale: 2 },
    Type::Decimal { scale: 0 },
    Type::Float,
    Type::Boolean,
    Type::Date,
    Type::Timestamp { unit: TimeUnit::Millisecond, utc: false },
];

fn expressions() -> impl Strategy<Value = Expr<usize>> {
    use Comparison::*;
    let half = Value::Decimal(Decimal::from_ordinal(5, 1));
    let constants =
        vec![Value::Null, 0.into(), 3.into(), (-2).into(), i64::MAX.into(), half, 0.0.into(), true.into()];
    let leaves = prop_oneof![3 => (0..TYPES.len()).prop_map(Expr::leaf), 1 => select(constants).prop_map(Expr::constant)];
    leaves.prop_recursive(3, 12, 3, |inner| {
        let of = |arity: usize| proptest::collection::vec(inner.clone(), arity);
        let comparisons = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual, Same].map(Operation::Compare);
        let binary = [&comparisons[..], &[Operation::And, Operation::Or, Operation::Coalesce]].concat();
        let casts = TYPES.map(|to| Operation::Cast(Cast::to(to)));
        let unary = [&casts[..], &[Operation::Not, Operation::IsNull]].concat();
        let call = |(name, arguments)| Expr::call(name, arguments);
        let operation = |(operation, arguments)| Expr::new(operation, arguments);
        prop_oneof![
            3 => (select(vec!["+", "-", "*", "/", "//", "%", "least"]), of(2)).prop_map(call),
            1 => (select(vec!["-", "abs", "floor"]), of(1)).prop_map(call),
            3 => (select(binary), of(2)).prop_map(operation),
            1 => (select(unary), of(1)).prop_map(operation),
            2 => (select(vec![Operation::Case, Operation::InList, Operation::And]), of(3)).prop_map(operation),
        ]
    })
}

/// Few values, so that some repeat. Only a `harsh` column has NULLs and extremes.
fn column(own: Type, picks: &[u8], is_harsh: bool) -> Chunk {
    let ordinal = |&pick: &u8| match (own, pick % 12) {
        (_, 0) if is_harsh => None,
        (Type::Boolean, pick) => Some((pick % 2).into()),
        (Type::Float, 1) if is_harsh => Some(float_ordinal(f64::NAN)),
        (Type::Float, pick) => Some(float_ordinal(f64::from(pick) / 4.0 - 1.0)),
        (Type::Date, 1) if is_harsh => own.infinity(),
        (Type::Decimal { .. }, 2) if is_harsh => Some(1 << 70),
        (_, 1) if is_harsh => Some(i64::MIN.into()),
        (_, pick) => Some(i128::from(pick) - 4),
    };
    Chunk::of_ordinals(&picks.iter().map(ordinal).collect::<Vec<_>>())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 16 * ProptestConfig::default().cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn kernels_agree_with_the_scalar_evaluator(
        expression in expressions(),
        picks in any::<[[u8; 20]; TYPES.len()]>(),
        harsh in any::<[bool; TYPES.len()]>(),
    ) {
        let Ok(typed) = expression.typed(&mut Slots { text: "", types: &TYPES }) else { return Ok(()) };
        let chunks: Vec<Chunk> = (0..TYPES.len()).map(|at| column(TYPES[at], &picks[at], harsh[at])).collect();
        let operands = Operands::of_chunks(&typed, picks[0].len(), |slot| (TYPES[slot], &chunks[slot]));
        let ordinals = |chunk: Chunk| chunk.ids.iter().map(|&id| chunk.entries.ordinal(id)).collect::<Vec<_>>();
        prop_assert_eq!(operands.chunk().ok().map(ordinals), operands.chunk_row_by_row(Err).ok().map(ordinals));
        if typed.value_type == Some(Type::Boolean) {
            prop_assert_eq!(operands.passing().ok(), operands.passing_row_by_row().ok());
        }
    }
}
