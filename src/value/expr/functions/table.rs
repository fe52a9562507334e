//! Every function and operator. The overloads of a name are tried from the top.

use super::{
    Call, Compile, Function, ONLY_ROW, Outcome,
    Parameter::{self, Any, Common, Date, Duration, Exact, Integer, Moment, Number, Text, Time, Whole},
    REFUSE,
    Returns::{self, Always, Computed, First},
    Storing, durations, jaro, likeness, moments, numbers, packing, text, time, time_format, zones,
};
use crate::value::{
    Type, Value,
    expr::{
        datum::Datum,
        dialect::{TO_DECIMAL, TO_INTEGER, TO_NUMERIC, TO_TEXT},
        nocase::NOCASE,
        subtype::{SINGLE_TO_TEXT, TO_SINGLE},
    },
};

const BOOLEAN: Returns = Always(Type::Boolean);
const INTEGER: Returns = Always(Type::Integer);
const FLOAT: Returns = Always(Type::Float);
const TEXT: Returns = Always(Type::Text);
const DATE: Returns = Always(Type::Date);
const TIMESTAMP: Returns = Computed(time::timestamp_type);
const DURATION: Returns = Computed(durations::duration_type);

#[rustfmt::skip]
pub(super) static FUNCTIONS: &[Function] = &[
    row("+", &[Exact, Exact], Returns::Common, numbers::add),
    row("+", &[Number, Number], FLOAT, |call| Ok((call.float(0) + call.float(1)).into())),
    row("+", &[Date, Integer], DATE, |call| time::add_days(call, 0, call.integer(1)?.into())),
    row("+", &[Integer, Date], DATE, |call| time::add_days(call, 1, call.integer(0)?.into())),
    row("+", &[Number], First, numbers::identity),
    row("-", &[Exact, Exact], Returns::Common, numbers::subtract),
    row("-", &[Number, Number], FLOAT, |call| Ok((call.float(0) - call.float(1)).into())),
    row("-", &[Date, Integer], DATE, |call| time::add_days(call, 0, -i128::from(call.integer(1)?))),
    row("-", &[Date, Date], INTEGER, time::days_between),
    row("-", &[Number], First, numbers::negate),
    row("*", &[Exact, Exact], Computed(numbers::product_type), numbers::multiply),
    row("*", &[Number, Number], FLOAT, |call| Ok((call.float(0) * call.float(1)).into())),
    row("/", &[Number, Number], FLOAT, |call| Ok((call.float(0) / call.float(1)).into())),
    row("//", &[Whole, Whole], Returns::Common, numbers::quotient),
    row("//", &[Number, Number], FLOAT, numbers::float_quotient),
    row("%", &[Exact, Exact], Returns::Common, numbers::remainder),
    row("%", &[Number, Number], FLOAT, |call| Ok((call.float(0) % call.float(1)).into())),
    row("&", &[Integer, Integer], INTEGER, |call| Ok((call.integer(0)? & call.integer(1)?).into())),
    row("|", &[Integer, Integer], INTEGER, |call| Ok((call.integer(0)? | call.integer(1)?).into())),
    row("xor", &[Integer, Integer], INTEGER, |call| Ok((call.integer(0)? ^ call.integer(1)?).into())),
    row("~", &[Integer], INTEGER, |call| Ok((!call.integer(0)?).into())),
    row("<<", &[Integer, Integer], INTEGER, numbers::shift_left),
    row(">>", &[Integer, Integer], INTEGER, numbers::shift_right),

    row("least", &[Common], Returns::Common, numbers::least).variadic().seeing_nulls(),
    row("greatest", &[Common], Returns::Common, numbers::greatest).variadic().seeing_nulls(),
    row("nullif", &[Common, Common], First, numbers::null_if).seeing_nulls(),

    row(ONLY_ROW, &[Integer], BOOLEAN, numbers::only_row).only_in_builds(),
    row(REFUSE, &[Any, Text], BOOLEAN, refuse).seeing_nulls().only_in_builds(),
    row("RANDOM", &[Integer, Integer, Any], FLOAT, numbers::random).optional(1).variadic().seeing_nulls().only_in_builds(),
    row("SORT KEY", &[Any, Any, Any], TEXT, packing::sort_key).seeing_nulls().only_in_builds(),
    row("PACK", &[Text, Any], TEXT, packing::pack).only_in_builds(),
    row("UNPACK", &[Any, Text], First, packing::unpack).only_in_builds(),
    row("PRODUCT ERROR", &[Number, Number], FLOAT, moments::product_error).only_in_builds(),
    row("COMOMENT", &[Number], FLOAT, moments::comoment).variadic().only_in_builds(),

    row(TO_DECIMAL, &[Any], First, numbers::identity).only_in_builds(),
    row(TO_INTEGER, &[Any], First, numbers::identity).only_in_builds(),
    row(TO_NUMERIC, &[Any], First, numbers::identity).only_in_builds(),
    row(TO_TEXT, &[Any], First, numbers::identity).only_in_builds(),
    row("NO LESS", &[Whole, Integer], First, numbers::no_less).only_in_builds(),
    row("QUOTIENT", &[Exact, Exact, Integer], Computed(numbers::quotient_type), numbers::exact_quotient).needing_feature(),
    row("AS NUMERIC", &[Number], Always(Type::Decimal { scale: 18 }), numbers::with_sure_digits).needing_feature(),
    row("ROUND EVEN", &[Number, Integer], FLOAT, numbers::round_to_even).optional(1).needing_feature(),
    row("ASCII LOWER", &[Text], TEXT, |call| Ok(Datum::Text(call.text(0).to_ascii_lowercase()))).only_in_builds(),
    row("ASCII UPPER", &[Text], TEXT, |call| Ok(Datum::Text(call.text(0).to_ascii_uppercase()))).only_in_builds(),

    row("abs", &[Number], First, numbers::abs),
    row("sign", &[Number], INTEGER, numbers::sign),
    row("round", &[Number, Integer], Computed(numbers::rounded_type), numbers::round).optional(1),
    row("trunc", &[Number], Computed(numbers::rounded_type), numbers::trunc),
    row("floor", &[Number], Computed(numbers::whole_type), numbers::floor),
    row("ceil", &[Number], Computed(numbers::whole_type), numbers::ceil),
    row("sqrt", &[Number], FLOAT, |call| Ok(call.float(0).sqrt().into())),
    row("ln", &[Number], FLOAT, |call| Ok(call.float(0).ln().into())),
    row("log", &[Number], FLOAT, |call| Ok(call.float(0).log10().into())),
    row("log", &[Number, Number], FLOAT, |call| Ok((call.float(1).log10() / call.float(0).log10()).into())),
    row("log2", &[Number], FLOAT, |call| Ok(call.float(0).log2().into())),
    row("exp", &[Number], FLOAT, |call| Ok(call.float(0).exp().into())),
    row(TO_SINGLE, &[Number], FLOAT, |call| Ok(f64::from(call.float(0) as f32).into())),
    row(SINGLE_TO_TEXT, &[Number], TEXT, numbers::single_to_text),
    row("pow", &[Number, Number], FLOAT, |call| Ok(call.float(0).powf(call.float(1)).into())),

    row("||", &[Any, Any], TEXT, text::concat),
    row("concat", &[Any], TEXT, text::concat).variadic().seeing_nulls(),
    row("concat_ws", &[Text, Any], TEXT, text::concat_ws).variadic().seeing_nulls().needing_feature(),
    row("lower", &[Text], TEXT, text::lower),
    row("upper", &[Text], TEXT, text::upper),
    row(NOCASE, &[Text], TEXT, numbers::identity),
    row("length", &[Text], INTEGER, |call| Ok((call.text(0).chars().count() as i64).into())),
    row("octet_length", &[Text], INTEGER, |call| Ok((call.text(0).len() as i64).into())).only_in_builds(),
    row("substr", &[Text, Integer, Integer], TEXT, text::substr).optional(1),
    row("left", &[Text, Integer], TEXT, text::left),
    row("right", &[Text, Integer], TEXT, text::right),
    row("trim", &[Text, Text], TEXT, text::trim).optional(1),
    row("ltrim", &[Text, Text], TEXT, text::ltrim).optional(1),
    row("rtrim", &[Text, Text], TEXT, text::rtrim).optional(1),
    row("replace", &[Text, Text, Text], TEXT, text::replace),
    row("starts_with", &[Text, Text], BOOLEAN, |call| Ok(call.text(0).starts_with(call.text(1)).into())),
    row("ends_with", &[Text, Text], BOOLEAN, |call| Ok(call.text(0).ends_with(call.text(1)).into())),
    row("contains", &[Text, Text], BOOLEAN, |call| Ok(call.text(0).contains(call.text(1)).into())),
    row("strpos", &[Text, Text], INTEGER, text::strpos),
    row("split_part", &[Text, Text, Integer], TEXT, text::split_part),
    row("strip_accents", &[Text], TEXT, text::strip_accents),
    row("lpad", &[Text, Integer, Text], TEXT, |call| text::pad(call, true)).optional(1).needing_feature(),
    row("rpad", &[Text, Integer, Text], TEXT, |call| text::pad(call, false)).optional(1).needing_feature(),
    row("reverse", &[Text], TEXT, text::reverse).needing_feature(),
    row("md5", &[Text], TEXT, text::md5).needing_feature(),
    row("levenshtein", &[Text, Text], INTEGER, likeness::levenshtein),
    row("damerau_levenshtein", &[Text, Text], INTEGER, likeness::damerau_levenshtein).needing_feature(),
    row("jaro_similarity", &[Text, Text], FLOAT, |call| likeness::similarity(call, jaro::jaro)).needing_feature(),
    row("jaro_winkler_similarity", &[Text, Text], FLOAT, |call| likeness::similarity(call, jaro::jaro_winkler)),
    row("jaccard", &[Text, Text], FLOAT, |call| likeness::similarity(call, likeness::jaccard)).needing_feature(),
    row("LIKE", &[Text, Text, Text], BOOLEAN, text::matches).optional(1).compiling(text::like),
    row("ILIKE", &[Text, Text, Text], BOOLEAN, text::matches).optional(1).compiling(text::ilike),
    row("regexp_matches", &[Text, Text, Text], BOOLEAN, text::matches).optional(1).compiling(text::regex::<2>),
    row("regexp_full_match", &[Text, Text, Text], BOOLEAN, text::matches).optional(1).compiling(text::whole_regex),
    row("regexp_extract", &[Text, Text, Integer, Text], TEXT, text::extract).optional(2).compiling(text::regex::<3>),
    row("regexp_replace", &[Text, Text, Text, Text], TEXT, text::substitute).optional(1).compiling(text::regex::<3>),

    row("+ INTERVAL", &[Moment, Integer, Integer], TIMESTAMP, time::add_interval),
    row("date_part", &[Text, Moment], Computed(time::part_type), time::part),
    row("date_trunc", &[Text, Moment], TIMESTAMP, time::truncate),
    row("date_diff", &[Text, Moment, Moment], INTEGER, time::difference),
    row("strftime", &[Moment, Text], TEXT, |call| time_format::write(call.value(0), call.text(1))),
    row("strftime", &[Text, Moment], TEXT, |call| time_format::write(call.value(1), call.text(0))),
    row("strptime", &[Text, Text], Computed(time_format::parsed_type), time_format::read),
    // The rules of a zone change from release to release.
    row("timezone", &[Text, Moment], Computed(zones::converted_type), zones::convert).only_in_builds(),

    row("AS DURATION", &[Integer, Integer], DURATION, durations::of_interval).needing_feature(),
    row("AS DURATION", &[Duration, Integer, Integer], DURATION, durations::of_interval).overloading("+ INTERVAL"),
    row("+ PART OF INTERVAL", &[Moment, Number, Number], TIMESTAMP, |call| durations::with_whole_amounts(call, time::add_interval)).overloading("+ INTERVAL"),
    row("PART AS DURATION", &[Number, Number], DURATION, |call| durations::with_whole_amounts(call, durations::of_interval)).overloading("AS DURATION"),
    row("+ DURATION", &[Duration, Duration], DURATION, durations::sum).overloading("+"),
    row("+ DURATION", &[Moment, Duration], TIMESTAMP, |call| durations::moved(call, 0, 1)).overloading("+"),
    row("+ DURATION", &[Duration, Moment], TIMESTAMP, |call| durations::moved(call, 1, 1)).overloading("+"),
    row("- DURATION", &[Moment, Moment], DURATION, durations::difference).overloading("-"),
    row("- DURATION", &[Duration, Duration], DURATION, durations::difference).overloading("-"),
    row("- DURATION", &[Moment, Duration], TIMESTAMP, |call| durations::moved(call, 0, -1)).overloading("-"),
    row("- DURATION", &[Duration], DURATION, durations::negate).overloading("-"),
    row("* DURATION", &[Duration, Number], DURATION, |call| durations::times(call, 1)).overloading("*"),
    row("* DURATION", &[Number, Duration], DURATION, |call| durations::times(call, 0)).overloading("*"),
    row("/ DURATION", &[Duration, Number], DURATION, durations::divide).overloading("/"),
    row("PART OF DURATION", &[Text, Duration], Computed(time::part_type), durations::part).overloading("date_part"),
    row("PART OF TIME", &[Text, Time], Computed(time::part_type), durations::part).overloading("date_part"),
];

/// Other names, each with the one that it stands for.
pub(super) static ALIASES: &[(&str, &str)] = &[
    ("ceiling", "ceil"),
    ("char_length", "length"),
    ("datediff", "date_diff"),
    ("datepart", "date_part"),
    ("datetrunc", "date_trunc"),
    ("editdist3", "levenshtein"),
    ("instr", "strpos"),
    ("lcase", "lower"),
    ("len", "length"),
    ("log10", "log"),
    ("mod", "%"),
    ("power", "pow"),
    ("prefix", "starts_with"),
    ("substring", "substr"),
    ("suffix", "ends_with"),
    ("ucase", "upper"),
];

const fn row(
    name: &'static str,
    parameters: &'static [Parameter],
    returns: Returns,
    body: fn(&Call<'_>) -> Outcome,
) -> Function {
    Function {
        name,
        parameters,
        optional: 0,
        is_variadic: false,
        sees_nulls: false,
        storing: Storing::Always,
        overloads: None,
        returns,
        compile: None,
        body,
    }
}

impl Function {
    const fn optional(self, optional: usize) -> Self {
        Self { optional, ..self }
    }

    const fn variadic(self) -> Self {
        Self { is_variadic: true, ..self }
    }

    const fn seeing_nulls(self) -> Self {
        Self { sees_nulls: true, ..self }
    }

    const fn only_in_builds(self) -> Self {
        Self { storing: Storing::Never, ..self }
    }

    const fn needing_feature(self) -> Self {
        Self { storing: Storing::AsFeature, ..self }
    }

    const fn overloading(self, name: &'static str) -> Self {
        Self { overloads: Some(name), ..self.needing_feature() }
    }

    const fn compiling(self, compile: Compile) -> Self {
        Self { compile: Some(compile), ..self }
    }
}

fn refuse(call: &Call<'_>) -> Outcome {
    if call.arguments[0] == Value::Boolean(true) {
        Err(call.text(1).to_owned().into())
    } else {
        Ok(true.into())
    }
}
