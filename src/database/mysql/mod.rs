//! MySQL and MariaDB: one snapshot by `START TRANSACTION WITH CONSISTENT SNAPSHOT`, and rows by the binary protocol.

mod connection;
mod schema;

use std::cmp::Ordering;

use mysql::{Conn, Opts, Value as Sent, prelude::Queryable};

use self::connection::explained;
use super::{
    cells::{Cells, Filling, TOO_MANY_DIGITS},
    driver::{CHARACTERS_A_BLOCK, Driver, Outcome, Request, Schema, TableName, Take, Values, identifier},
    sorting::Description,
    url::Url,
};
use crate::value::{
    Binary, Decimal, Type, Value, calendar::days_since_epoch, expr::dialect::Dialect, numeral::Numeral,
};

const DIALECT: Dialect = Dialect::MySql;

pub(super) struct MySql {
    connection: Conn,
    options: Opts,
}

impl MySql {
    pub(super) fn connect(url: &Url) -> Result<Self, String> {
        let (mut connection, options) = connection::open(url)?;
        // The server would hang up if writing a temporary file kept us from reading for a minute.
        connection.query_drop("SET SESSION net_write_timeout = 3600").map_err(explained)?;
        Ok(Self { connection, options })
    }
}

impl Driver for MySql {
    fn canceller(&self) -> Box<dyn Fn() + Send + Sync> {
        let (options, id) = (self.options.clone(), self.connection.connection_id());
        Box::new(move || {
            drop(
                Conn::new(options.clone()).and_then(|mut other| other.query_drop(format!("KILL QUERY {id}"))),
            )
        })
    }

    fn tables(&mut self) -> Outcome<Vec<TableName>> {
        schema::tables(&mut self.connection)
    }

    fn describe(&mut self, table: &TableName) -> Outcome<Schema> {
        schema::describe(&mut self.connection, table)
    }

    fn default_collation(&mut self) -> Outcome<Option<Description>> {
        schema::default_collation(&mut self.connection)
    }

    fn collation_called(&mut self, name: &str) -> Outcome<Option<Description>> {
        schema::collation_called(&mut self.connection, name)
    }

    fn begin(&mut self, _: &[TableName]) -> Outcome<Option<String>> {
        for statement in [
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
            "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
        ] {
            self.connection.query_drop(statement).map_err(explained)?;
        }
        Ok(None)
    }

    fn scan(&mut self, request: &Request<'_>, take: &mut Take<'_>) -> Outcome<()> {
        let (mut items, mut columns) = (Vec::new(), Vec::new());
        for &(column, forced) in &request.columns {
            let name = identifier(&column.name, DIALECT);
            let (item, cells) = match (column.value_type, forced) {
                (None, _) | (Some(Type::Decimal { .. } | Type::Date | Type::Timestamp { .. }), Some(_)) => {
                    (format!("CAST({name} AS CHAR)"), Cells::spelled())
                }
                (Some(_), _) if column.type_name.starts_with("bit") => {
                    (format!("{name} + 0"), Cells::new(Type::Decimal { scale: 0 }, Some(column.subtype)))
                }
                (Some(Type::Integer), _) if is_wide(&column.type_name) => {
                    (name, Cells::new(Type::Decimal { scale: 0 }, Some(column.subtype)))
                }
                (Some(value_type), _) => (name, Cells::new(value_type, Some(column.subtype))),
            };
            items.push(item);
            columns.push(cells);
        }
        let cancel = self.canceller();
        let mut sent = self.connection.exec_iter(request.select(&items, DIALECT), ()).map_err(explained)?;
        let mut batch = Filling::new(request, columns);
        let mut take = |batch: &mut Filling<'_>| {
            let mut rows = batch.take()?;
            for (values, (column, _)) in rows.columns.iter_mut().zip(&request.columns) {
                if column.value_type == Some(Type::Integer) {
                    make_integers_if_all_fit(values);
                }
            }
            take(rows)
        };
        let read = sent.try_for_each(|row| {
            let mut bytes = 0;
            for (slot, value) in row.map_err(explained)?.unwrap().iter().enumerate().take(items.len()) {
                bytes += if let Sent::Bytes(own) = value { own.len() } else { 0 };
                let pushed = push(value, &mut batch.columns[slot]);
                batch.checked(slot, pushed)?;
            }
            if batch.end_row(bytes) { take(&mut batch) } else { Ok(()) }
        });
        // The driver reads all that is left of a reply before it lets go of it.
        read.inspect_err(|_| cancel())?;
        take(&mut batch)
    }

    fn end(&mut self) -> Outcome<()> {
        Ok(self.connection.query_drop("COMMIT").map_err(explained)?)
    }

    fn compare_neighbours(&mut self, sql: &str, texts: &[String]) -> Outcome<Vec<Ordering>> {
        let pairs =
            serde_json::to_string(&Vec::from_iter(texts.windows(2))).map_err(|cause| cause.to_string())?;
        let query = format!(
            "SELECT STRCMP(CONVERT(a {sql}, CONVERT(b {sql}) FROM JSON_TABLE(?, '$[*]' COLUMNS (
                 place FOR ORDINALITY, a LONGTEXT CHARACTER SET utf8mb4 PATH '$[0]', b LONGTEXT CHARACTER SET utf8mb4 PATH '$[1]'
             )) pairs ORDER BY place"
        );
        Ok(self.connection.exec_map(query, (pairs,), |sign: i32| sign.cmp(&0)).map_err(explained)?)
    }

    fn weights(&mut self, sql: &str, block: u32) -> Outcome<Vec<Vec<u8>>> {
        let numbers = Vec::from_iter(block * CHARACTERS_A_BLOCK..(block + 1) * CHARACTERS_A_BLOCK);
        let query = format!(
            "SELECT WEIGHT_STRING(CONVERT(CHAR(n USING utf32) {sql}) FROM JSON_TABLE('{numbers:?}', '$[*]' COLUMNS (n INT PATH '$')) numbers ORDER BY n"
        );
        Ok(self
            .connection
            .query_map(query, |weights: Option<Vec<u8>>| weights.unwrap_or_default())
            .map_err(explained)?)
    }
}

/// Whether its integers may pass 63 bits.
fn is_wide(type_name: &str) -> bool {
    type_name.starts_with("bigint") && type_name.contains("unsigned")
}

/// As in a Parquet file, unsigned integers are decimals only if one is large.
fn make_integers_if_all_fit(values: &mut Values) {
    if values.chunk.bounds().is_none_or(|(_, most)| most <= i64::MAX.into()) {
        values.value_type = Type::Integer;
    }
}

#[inline]
fn push(sent: &Sent, cells: &mut Cells) -> Result<(), &'static str> {
    const MICROSECONDS_A_SECOND: i64 = 1_000_000;
    let microseconds = |days: i64, hours: u8, minutes: u8, seconds: u8, fraction: u32| {
        let whole = ((days * 24 + i64::from(hours)) * 60 + i64::from(minutes)) * 60 + i64::from(seconds);
        whole * MICROSECONDS_A_SECOND + i64::from(fraction)
    };
    match (sent, cells.value_type()) {
        (Sent::NULL, _) => cells.push_null(),
        (&Sent::Int(integer), Type::Integer) => cells.push_ordinal(integer),
        (&Sent::Int(integer), _) => cells.push(Value::Integer(integer))?,
        (&Sent::UInt(integer), _) => cells.push(Value::Decimal(Decimal::from_ordinal(integer.into(), 0)))?,
        (&Sent::Float(float), _) => cells.push(Value::Float(float.into()))?,
        (&Sent::Double(float), _) => cells.push(Value::Float(float))?,
        (Sent::Bytes(bytes), Type::Text) => cells.push_utf8(bytes)?,
        (Sent::Bytes(bytes), Type::Binary) => cells.push(Value::Binary(Binary::new(bytes)))?,
        (Sent::Bytes(digits), _) => {
            let decimal = str::from_utf8(digits).ok().and_then(|digits| Numeral::parse(digits)?.decimal());
            cells.push(Value::Decimal(decimal.ok_or(TOO_MANY_DIGITS)?))?;
        }
        (
            &Sent::Date(year, month, day, hours, minutes, seconds, fraction),
            own @ (Type::Date | Type::Timestamp { .. }),
        ) => {
            let days = days_since_epoch(year.into(), month.into(), day.into())
                .ok_or("a date such as 0000-00-00 is no day")?;
            cells.push_ordinal(if own == Type::Date {
                days
            } else {
                microseconds(days, hours, minutes, seconds, fraction)
            });
        }
        (&Sent::Time(is_negative, days, hours, minutes, seconds, fraction), Type::Duration { .. }) => {
            let length = microseconds(days.into(), hours, minutes, seconds, fraction);
            cells.push_ordinal(if is_negative { -length } else { length });
        }
        _ => return Err("the value is not of the column's type"),
    }
    Ok(())
}
