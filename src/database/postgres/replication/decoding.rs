//! From the values that the server sends to the cells that a build would have kept of them.

use std::collections::BTreeSet;

use super::{
    messages::{Relation, Sent},
    published::{Identity, PublishedTable},
};
use crate::{
    base::text::{listed, quoted},
    database::postgres::decode::Codec,
    format::rows::{self, Cell, PartialRow},
    value::{Type, Value, expr::datum::Datum, list},
};

/// What an index keeps of a table.
pub(crate) struct WantedTable {
    /// As the query calls it.
    pub name: String,
    /// A column that has had only NULLs has no type for sure.
    pub columns: Vec<(String, Option<Type>)>,
    pub key: BTreeSet<String>,
}

impl WantedTable {
    /// Why the changes that are sent would not do.
    pub(super) fn obstacle(&self, table: &PublishedTable) -> Option<String> {
        if let Some(obstacle) = table.obstacle {
            return Some(format!("PostgreSQL does not send the changes of {}, which {obstacle}", table.name));
        }
        for (name, kept) in &self.columns {
            // The next build says what has become of it.
            let Some(column) = table.columns.get(name) else { continue };
            let sent = column.codec.as_ref().and_then(|codec| codec.value_type(0));
            if !sent.is_some_and(|sent| kept.is_none_or(|kept| converts(sent, kept))) {
                let name = quoted(&format!("{}.{name}", self.name));
                return Some(format!(
                    "{name} is generated, or is read as another type than it has, so its changes cannot be used"
                ));
            }
        }
        table.leaves.values().find_map(|leaf| match &leaf.identity {
            Identity::Columns(own) if *own != self.key => Some(format!(
                "PostgreSQL tells the rows of {} apart by {}, so that must be the index's primary key for it too",
                table.name,
                listed(&Vec::from_iter(own))
            )),
            _ => None,
        })
    }

    /// `None` if some value does not fit what is kept.
    pub(super) fn row(
        &self,
        table: &PublishedTable,
        relation: &Relation,
        values: &[Sent<'_>],
        is_old: bool,
    ) -> Option<PartialRow> {
        let mut row = PartialRow::default();
        for (slot, (name, kept)) in self.columns.iter().enumerate() {
            let (place, column) =
                (relation.columns.iter().position(|own| own.name == *name)?, table.columns.get(name)?);
            let sent = &relation.columns[place];
            match *values.get(place)? {
                _ if sent.type_oid != column.type_oid => return None,
                _ if is_old && !sent.identifies => row.push_unknown(slot),
                Sent::Omitted => row.push_unknown(slot),
                Sent::Null => Cell::Null.push(&mut row.cells),
                Sent::Binary(bytes) => push_cell(column.codec.as_ref()?, bytes, (*kept)?, &mut row.cells)?,
            }
        }
        Some(row)
    }
}

/// Whether [`push_cell`] gives what a build does, where it gives anything.
fn converts(sent: Type, kept: Type) -> bool {
    match (sent, kept) {
        (Type::List(sent), Type::List(kept)) => {
            sent == kept || matches!((sent.get(), kept.get()), (Type::Decimal { .. }, Type::Decimal { .. }))
        }
        (Type::Integer | Type::Decimal { .. }, _) => kept.is_numeric(),
        _ => sent == kept,
    }
}

fn push_cell(codec: &Codec, bytes: &[u8], kept: Type, cells: &mut Vec<u8>) -> Option<()> {
    if let (Codec::Array(codec), Type::List(item_type)) = (codec, kept) {
        let items = codec.items(bytes).ok()?;
        let cast = Vec::from_iter(items.iter().map(|item| item_type.get().cast(item.value())));
        let is_exact = cast
            .iter()
            .zip(items.iter().map(Datum::value))
            .all(|(cast, item)| cast.is_null() == item.is_null());
        return is_exact.then(|| Cell::Text(&list::spelled(cast.into_iter())).push(cells));
    }
    let datum = codec.value(bytes).ok()?;
    let value = match datum.value() {
        // The server rounds it by way of its digits too.
        Value::Decimal(decimal) if kept == Type::Float => Value::Float(decimal.to_string().parse().ok()?),
        value => value,
    };
    rows::push_value(cells, value, kept).then_some(())
}
