//! The functions that tell of the server, the connection and the catalog. Each becomes a constant, or a `CASE` of its argument.

use std::time::{SystemTime, UNIX_EPOCH};

use super::facts::{Facts, SCHEMAS, View};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    query::{names::identifier, statement::Expression},
    value::{
        Decimal, TimeUnit, Timestamp, Type, Value,
        expr::{Comparison, Operation, cast::Cast, datum::Datum},
        numeral::parse_truth,
    },
    wire::{
        settings::SERVER_VERSION,
        sql::command::Assignment,
        types::{self, TYPES},
    },
};

pub(super) struct Call<'a> {
    pub name: &'a str,
    pub arguments: &'a [Expression],
    pub facts: Facts<'a>,
    pub user: &'a str,
    pub database: &'a str,
    pub process: i32,
    pub transaction_start: SystemTime,
}

type Body = fn(&Call<'_>) -> Result<Expression>;

/// The names that share a body have spaces between them.
#[rustfmt::skip]
const FUNCTIONS: &[(&str, Body)] = &[
    ("version", |_| Ok(text(&format!("PostgreSQL {SERVER_VERSION}")))),
    ("current_database current_catalog", |call| Ok(text(call.database))),
    ("current_schema", |_| Ok(text("public"))),
    ("current_schemas", |call| Ok(text(if call.truth(0) { "{pg_catalog,public}" } else { "{public}" }))),
    ("current_user current_role session_user user pg_get_userbyid", |call| Ok(text(call.user))),
    ("pg_backend_pid", |call| Ok(number(call.process))),
    ("pg_client_encoding pg_encoding_to_char getdatabaseencoding", |_| Ok(text("UTF8"))),
    ("pg_is_in_recovery pg_is_other_temp_schema", |_| Ok(Expression::constant(false.into()))),
    ("pg_my_temp_schema", |_| Ok(number(0))),
    ("pg_advisory_unlock_all", |_| Ok(text(""))),
    ("current_setting", current_setting),
    (SET_CONFIG, |call| call.argument(1)),

    ("now current_timestamp transaction_timestamp", |call| Ok(moment(call.transaction_start))),
    ("statement_timestamp clock_timestamp", |_| Ok(moment(SystemTime::now()))),
    ("current_date", |call| Ok(cast(moment(call.transaction_start), Type::Date))),
    ("localtimestamp", |call| Ok(cast(moment(call.transaction_start), Type::Timestamp { unit: TimeUnit::Microsecond, utc: false }))),

    ("pg_table_is_visible pg_type_is_visible pg_function_is_visible pg_collation_is_visible", |call| Ok(call.argument(0)?.null_test().negated())),
    ("has_table_privilege has_schema_privilege has_column_privilege has_any_column_privilege has_database_privilege", has_privilege),
    ("pg_get_expr pg_get_constraintdef pg_get_indexdef pg_get_ruledef", |_| Ok(no_text())),
    ("pg_get_serial_sequence", |_| Ok(Expression::null())),
    ("obj_description col_description shobj_description", |_| Ok(no_text())),
    ("pg_get_viewdef", |call| call.of_view(|view| Datum::Text(view.index.info().query().to_owned()))),
    ("pg_relation_size pg_table_size pg_total_relation_size", |call| call.of_view(|view| (view.index.info().bytes() as i64).into())),
    ("pg_size_pretty", |call| Ok(size_pretty(call.argument(0)?))),
    ("quote_ident", |call| Ok(quote_ident(call.argument(0)?))),

    ("format_type", |call| Ok(format_type(call.argument(0)?, call.argument(1)?))),
    ("to_regclass", |call| call.of_view(|view| i64::from(view.oid).into())),
    ("to_regtype", |call| Ok(call.text(0).and_then(|name| types::named(&name)).map_or(cast(no_text(), Type::Integer), |own| number(own.oid())))),
    ("::regclass", regclass),
    ("::regtype", regtype),
    ("::regnamespace", regnamespace),
    ("::regproc", |call| call.argument(0)),
];
const SET_CONFIG: &str = "set_config";

fn body(name: &str) -> Option<Body> {
    FUNCTIONS.iter().find(|(names, _)| names.split(' ').any(|own| own == name)).map(|&(_, body)| body)
}

pub(super) fn has(name: &str) -> bool {
    body(name).is_some()
}

impl Call<'_> {
    pub(super) fn result(&self, assignments: &mut Vec<Assignment>) -> Result<Expression> {
        if self.name == SET_CONFIG && !self.is_open() {
            let (name, is_local) = (self.constant_text(0)?.to_lowercase(), self.truth(2));
            assignments.push(Assignment { name, value: Some(self.constant_text(1)?), is_local });
        }
        body(self.name).map_or(Ok(Expression::null()), |body| body(self))
    }

    /// Whether it is bound only to be described.
    fn is_open(&self) -> bool {
        self.arguments.iter().any(Expression::has_parameters)
    }

    fn argument(&self, at: usize) -> Result<Expression> {
        self.arguments
            .get(at)
            .cloned()
            .ok_or_else(|| Error::query(format!("the function {}() takes more arguments", self.name)))
    }

    /// An argument that is a constant, even if it is cast.
    fn text(&self, at: usize) -> Option<String> {
        let mut inner = self.arguments.get(at)?;
        while let Some(operand) = inner.operand_of_cast() {
            inner = operand;
        }
        inner.as_constant().filter(|value| !value.is_null()).map(|value| value.to_string())
    }

    fn truth(&self, at: usize) -> bool {
        self.text(at).and_then(|word| parse_truth(&word)) == Some(true)
    }

    fn constant_text(&self, at: usize) -> Result<String> {
        self.text(at).ok_or_else(|| {
            Error::query(format!("{}() of anything but constants is not supported", self.name))
        })
    }

    /// The first argument, if it is a name and no number.
    fn name(&self) -> Option<String> {
        self.text(0).filter(|name| name.parse::<u32>().is_err())
    }

    /// Something of the view whose number or name the first argument is, or NULL.
    fn of_view(&self, fact: fn(&View) -> Datum<'static>) -> Result<Expression> {
        let mut views = self.facts.views()?;
        let sought = match self.name() {
            Some(name) => {
                views.retain(|view| is_called(view, &name));
                views.first().map_or(Expression::null(), |view| number(view.oid))
            }
            None => self.argument(0)?,
        };
        Ok(lookup(sought, views.iter().map(|view| (view.oid, Expression::constant(fact(view).value())))))
    }
}

/// The name is as SQL spells it, perhaps in quotes and with its schema.
fn is_called(view: &View, name: &str) -> bool {
    let name = ["public.", "\"public\"."].iter().find_map(|schema| name.strip_prefix(schema)).unwrap_or(name);
    match name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => view.name == inner.replace("\"\"", "\""),
        None => view.name.eq_ignore_ascii_case(name),
    }
}

fn text(text: &str) -> Expression {
    Expression::constant(text.into())
}

fn no_text() -> Expression {
    cast(Expression::null(), Type::Text)
}

fn number(number: impl Into<i64>) -> Expression {
    Expression::constant(Value::Integer(number.into()))
}

fn cast(inner: Expression, to: Type) -> Expression {
    Expression::new(Operation::Cast(Cast::to(to)), vec![inner])
}

fn moment(time: SystemTime) -> Expression {
    let microseconds = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as i64;
    Expression::constant(Value::Timestamp(Timestamp::new(microseconds, TimeUnit::Microsecond, true)))
}

/// The result for the number that is sought, or NULL.
fn lookup(sought: Expression, results: impl Iterator<Item = (u32, Expression)>) -> Expression {
    let branches =
        results.flat_map(|(oid, result)| [sought.clone().compared(Comparison::Equal, number(oid)), result]);
    Expression::new(Operation::Case, branches.chain([Expression::null()]).collect())
}

fn current_setting(call: &Call<'_>) -> Result<Expression> {
    if call.is_open() {
        return Ok(cast(call.argument(0)?, Type::Text));
    }
    let name = call.constant_text(0)?.to_lowercase();
    match call.facts.settings.get(&name) {
        Some(value) => Ok(text(value)),
        None if call.truth(1) => Ok(no_text()),
        None => Err(Error::query(format!("there is no setting {}", quoted(&name)))),
    }
}

fn has_privilege(call: &Call<'_>) -> Result<Expression> {
    if call.name == "has_table_privilege" {
        regclass(&Call { arguments: &call.arguments[call.arguments.len().saturating_sub(2)..], ..*call })?;
    }
    let privileges = call.argument(call.arguments.len().saturating_sub(1))?;
    Ok(Expression::call("regexp_matches", vec![privileges, text("select|usage|connect"), text("i")]))
}

/// In the largest unit of which it has ten.
fn size_pretty(bytes: Expression) -> Expression {
    let in_unit = |name: &str, size: i64| {
        let rounded = Expression::call(
            "//",
            vec![Expression::call("+", vec![bytes.clone(), number(size / 2)]), number(size)],
        );
        [
            bytes.clone().compared(Comparison::GreaterOrEqual, number(10 * size)),
            Expression::call("||", vec![rounded, text(name)]),
        ]
    };
    let units = [(" TB", 1 << 40), (" GB", 1 << 30), (" MB", 1 << 20), (" kB", 1 << 10)]
        .map(|(name, size)| in_unit(name, size));
    let [_, in_bytes] = in_unit(" bytes", 1);
    Expression::new(Operation::Case, units.into_iter().flatten().chain([in_bytes]).collect())
}

fn quote_ident(name: Expression) -> Expression {
    let matches = |pattern: &str| Expression::call("regexp_full_match", vec![name.clone(), text(pattern)]);
    let is_keyword = matches(&Vec::from_iter(include_str!("keywords.txt").split_whitespace()).join("|"));
    let is_plain = Expression::new(Operation::And, vec![matches("[a-z_][a-z0-9_]*"), is_keyword.negated()]);
    let escaped = Expression::call("replace", vec![name.clone(), text("\""), text("\"\"")]);
    let quoted = [escaped, text("\"")]
        .into_iter()
        .fold(text("\""), |left, right| Expression::call("||", vec![left, right]));
    Expression::new(Operation::Case, vec![is_plain, name, quoted])
}

/// Only a `numeric` has a modifier here, and always with all the digits that ours have.
fn format_type(oid: Expression, modifier: Expression) -> Expression {
    let name = |about: &types::About| match about.name {
        "numeric" => {
            let digits = Decimal::MAX_DIGITS;
            let scales = (0..=digits).map(|scale| {
                (types::modifier(Type::Decimal { scale }) as u32, text(&format!("numeric({digits},{scale})")))
            });
            Expression::new(Operation::Coalesce, vec![lookup(modifier.clone(), scales), text("numeric")])
        }
        name => text(name),
    };
    let names = TYPES.iter().flat_map(|about| {
        [(about.own.oid(), name(about)), (about.array.oid(), text(&format!("{}[]", about.name)))]
    });
    lookup(oid, names)
}

/// A name that is cast to one of these types stands for its number, and a number for its name.
fn regclass(call: &Call<'_>) -> Result<Expression> {
    let Some(name) = call.name() else { return call.of_view(|view| Datum::Text(identifier(&view.name))) };
    match call.facts.views()?.iter().find(|view| is_called(view, &name)) {
        Some(view) => Ok(number(view.oid)),
        // The catalog's own tables have no rows in it.
        None if name.starts_with("pg_") => Ok(number(0)),
        None => Err(Error::query(format!("there is no table {}", quoted(&name)))),
    }
}

fn regtype(call: &Call<'_>) -> Result<Expression> {
    let Some(name) = call.name() else { return Ok(format_type(call.argument(0)?, Expression::null())) };
    let found = types::named(name.trim_start_matches("pg_catalog."));
    found
        .map(|own| number(own.oid()))
        .ok_or_else(|| Error::query(format!("there is no type {}", quoted(&name))))
}

fn regnamespace(call: &Call<'_>) -> Result<Expression> {
    Ok(match call.name() {
        Some(name) => {
            SCHEMAS.iter().find(|(_, own)| *own == name).map_or(Expression::null(), |&(oid, _)| number(oid))
        }
        None => lookup(call.argument(0)?, SCHEMAS.iter().map(|&(oid, name)| (oid, text(name)))),
    })
}
