//! Reading a table by binary `COPY`. One process of the server is slower than we are, so several share a large table.

use std::{
    pin::pin,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

use futures_util::StreamExt;

use super::{
    connection::{Connection, explained},
    decode::{Codec, CopyReader},
};
use crate::{
    database::{
        cells::{Cells, Filling},
        driver::{Column, Outcome, Request, Rows, Take, identifier, literal},
    },
    value::{
        Type,
        expr::{dialect::Dialect, subtype::Subtype},
    },
};

const DIALECT: Dialect = Dialect::Postgres;
/// The parts do not depend on how many connections there are, so nor do the batches.
const PAGES_A_PART: i64 = 2048;
/// The server has other work too.
const MOST_CONNECTIONS: usize = 4;

pub(super) fn scan(connection: &Connection, request: &Request<'_>, take: &mut Take<'_>) -> Outcome<()> {
    let items = request
        .columns
        .iter()
        .map(|&(column, forced)| identifier(&column.name, DIALECT) + cast(column, forced));
    let select = request.select(&Vec::from_iter(items), DIALECT);
    let prepared = connection.wait(connection.client().prepare(&select))?;
    let codecs = prepared.columns().iter().take(request.columns.len()).map(|sent| Codec::of(sent.type_()));
    let work = Work {
        request,
        select,
        codecs: codecs.collect::<Option<_>>().ok_or("the type of a column changed while it was read")?,
        parts: part_count(connection, request)?,
        next_part: 0.into(),
        has_failed: false.into(),
        take: Mutex::new(take),
    };
    let helpers = work.parts.min(request.threads).min(MOST_CONNECTIONS).saturating_sub(1);
    if helpers == 0 {
        return work.copy_parts(connection);
    }
    // A helper must not queue for its lock behind a writer that waits for ours. One that cannot join in leaves its parts to the others.
    let join_in = format!(
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT {}; SET LOCAL synchronize_seqscans = off;
         LOCK TABLE {} IN ACCESS SHARE MODE NOWAIT",
        literal(&connection.value::<String>("SELECT pg_export_snapshot()", &[])?, DIALECT),
        request.table.sql(DIALECT)
    );
    let help = || match connection.another() {
        Some(own) if own.execute(&join_in).is_ok() => {
            work.copy_parts(&own).and_then(|()| own.execute("COMMIT"))
        }
        _ => Ok(()),
    };
    thread::scope(|scope| {
        let helpers = Vec::from_iter(
            (0..helpers).filter_map(|_| thread::Builder::new().spawn_scoped(scope, help).ok()),
        );
        let own = work.copy_parts(connection);
        let outcomes = helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|_| Err("a reply made no sense".into())));
        Vec::from_iter(outcomes).into_iter().chain([own]).collect()
    })
}

/// What the server is to make of a column, so that it arrives as it is wanted.
fn cast(column: &Column, forced: Option<Type>) -> &'static str {
    match (column.value_type, forced) {
        (Some(Type::Decimal { .. }), Some(Type::Float)) => "::float8",
        (Some(Type::Decimal { .. }), None) if column.type_name == "money" => "::numeric",
        (None | Some(Type::Decimal { .. } | Type::Duration { .. } | Type::List(_)), Some(_)) => "::text",
        _ => "",
    }
}

fn cells_for(&(column, forced): &(&Column, Option<Type>)) -> Cells {
    match (cast(column, forced), column.value_type) {
        ("::text", _) | (_, None) => Cells::spelled(),
        ("::float8", _) => Cells::new(Type::Float, Some(Subtype::Plain)),
        (_, Some(value_type)) => Cells::new(value_type, Some(column.subtype)),
    }
}

/// From release 14, a range of a plain table's pages is read without the others. A condition is left whole, for it may use an index.
fn part_count(connection: &Connection, request: &Request<'_>) -> Outcome<usize> {
    if request.condition.is_some() {
        return Ok(1);
    }
    let query = "SELECT CASE WHEN relkind = 'r' AND NOT relhassubclass AND has_table_privilege(oid, 'SELECT')
                             AND current_setting('server_version_num')::int >= 140000
                        THEN pg_relation_size(oid) / current_setting('block_size')::int ELSE 0 END
                 FROM pg_catalog.pg_class WHERE oid = $1::text::regclass";
    let pages: i64 = connection.value(query, &[&request.table.sql(DIALECT)])?;
    Ok((pages / PAGES_A_PART).max(1) as usize)
}

/// What the connections share.
struct Work<'a, 't> {
    request: &'a Request<'a>,
    select: String,
    codecs: Vec<Codec>,
    parts: usize,
    next_part: AtomicUsize,
    has_failed: AtomicBool,
    take: Mutex<&'a mut Take<'t>>,
}

impl Work<'_, '_> {
    fn copy_parts(&self, connection: &Connection) -> Outcome<()> {
        let mut batch = Filling::new(self.request, self.request.columns.iter().map(cells_for).collect());
        batch.counts_all_rows = self.parts == 1;
        while let part = self.next_part.fetch_add(1, Relaxed)
            && part < self.parts
            && !self.has_failed.load(Relaxed)
        {
            connection
                .block_on(self.copy(connection, part, &mut batch))
                .inspect_err(|_| self.has_failed.store(true, Relaxed))?;
        }
        Ok(())
    }

    async fn copy(&self, connection: &Connection, part: usize, batch: &mut Filling<'_>) -> Outcome<()> {
        let start_of = |part: usize| format!("'({},0)'", part as i64 * PAGES_A_PART);
        let pages = match part + 1 {
            _ if self.parts == 1 => String::new(),
            next if next == self.parts => format!(" WHERE ctid >= {}", start_of(part)),
            next => format!(" WHERE ctid >= {} AND ctid < {}", start_of(part), start_of(next)),
        };
        let messages = connection
            .client()
            .copy_out(&format!("COPY ({}{pages}) TO STDOUT (FORMAT binary)", self.select))
            .await;
        let (mut messages, mut reader) =
            (pin!(messages.map_err(explained)?), CopyReader::new(self.codecs.clone()));
        let take =
            |rows: Rows| self.take.lock().unwrap_or_else(PoisonError::into_inner)(Rows { part, ..rows });
        while let Some(message) = messages.next().await {
            if reader.read(&message.map_err(explained)?, batch)? {
                take(batch.take()?)?;
            }
        }
        reader.check_is_at_end()?;
        take(batch.take()?)
    }
}
