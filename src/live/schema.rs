//! What a live index knows of its tables, so that its query can be bound with no source at hand.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use crate::{
    base::{
        error::{Error, Result},
        files,
        text::{find_name, quoted, suggestion},
    },
    database::Collations,
    query::{Headers, TableName},
    rewrite::collation_keys::KeyedColumn,
    table::{
        frame::{Frame, FrameColumn},
        source::{OpenTable, Tables},
    },
    value::{
        Type,
        expr::{
            collation::Collation,
            dialect::Dialect,
            subtype::{ColumnType, Subtype},
        },
    },
};

/// It is kept as JSON, so a later field needs a default. A collation is its description.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Schema {
    /// The options of the query, which only `join` reads.
    pub settings: String,
    dialect: Dialect,
    default_collation: Option<String>,
    called_collations: BTreeMap<String, String>,
    /// In the order in which the query names them.
    pub tables: Vec<TableSchema>,
    /// Each is a table, a column and a collation, under which the texts of the file sort as their bytes do. The index has no keys for them.
    needless_keys: Vec<(usize, usize, Option<String>)>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TableSchema {
    pub name: String,
    pub is_of_a_database: bool,
    /// Those of all its columns, whether or not they are kept.
    names: Vec<String>,
    struct_fields: Range<usize>,
    collations: BTreeMap<usize, String>,
    /// The numbers of the columns of its primary key, if it has one.
    pub key: Vec<usize>,
    /// By ascending number. A column's place among these is its *slot*.
    pub(super) columns: Vec<KeptColumn>,
    /// The slots by which rows can be found. The first are those of the key, or without one, all.
    pub(super) lookups: Vec<Vec<usize>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct KeptColumn {
    pub number: usize,
    #[serde(with = "by_name")]
    pub value_type: Type,
    pub subtype: Subtype,
    /// Whether it has ever had any.
    pub has_values: bool,
    is_inferred: bool,
}

mod by_name {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    use crate::value::Type;

    pub(super) fn serialize<S: Serializer>(value_type: &Type, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(value_type)
    }

    pub(super) fn deserialize<'d, D: Deserializer<'d>>(from: D) -> Result<Type, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}

fn spelled(keyed: &KeyedColumn) -> (usize, usize, Option<String>) {
    (keyed.table, keyed.column, keyed.collation.description.clone())
}

fn place_of_name(name: &str, names: &[impl AsRef<str>], what: &str) -> Result<usize> {
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    match find_name(name, &names)[..] {
        [at] => Ok(at),
        _ => Err(Error::usage(format!("{what} {}{}", quoted(name), suggestion(name, &names)))),
    }
}

impl Schema {
    /// Of the tables that a query has been bound to. It has no columns until it is told [`Self::keep`].
    pub(crate) fn new(
        tables: &Tables<'_>,
        primary_keys: &[(String, Vec<String>)],
        settings: String,
    ) -> Result<Self> {
        let described = |collation: Arc<Collation>| collation.description.clone();
        let table = |(number, open): (usize, &OpenTable)| {
            let names = open.table.columns().to_vec();
            let collation = |column| Some((column, described(tables.collation_of(number, column)?)?));
            TableSchema {
                name: open.name.clone(),
                is_of_a_database: open.is_of_a_database,
                struct_fields: open.table.struct_fields(),
                collations: (0..names.len()).filter_map(collation).collect(),
                key: open.table.primary_key(),
                names,
                columns: Vec::new(),
                lookups: Vec::new(),
            }
        };
        let called = tables.called_collations.iter();
        let mut schema = Self {
            settings,
            dialect: tables.dialect()?,
            default_collation: tables.default_collation().and_then(described),
            called_collations: called
                .filter_map(|(name, own)| Some((name.clone(), described(own.clone())?)))
                .collect(),
            tables: tables.open.iter().enumerate().map(table).collect(),
            needless_keys: Vec::new(),
        };
        for (table, columns) in primary_keys {
            let table = schema.number_of(table)?;
            let table = &mut schema.tables[table];
            let problem = format!("in the primary key: {} has no column", quoted(&table.name));
            table.key = columns
                .iter()
                .map(|name| place_of_name(name, &table.names, &problem))
                .collect::<Result<_>>()?;
        }
        Ok(schema)
    }

    /// A table that the query names by its path also goes by the stem of that.
    pub(super) fn number_of(&self, name: &str) -> Result<usize> {
        let stem = |own: &TableSchema| files::table_stem(own.name.as_ref()).unwrap_or_default();
        let [names, stems] =
            [|own: &TableSchema| own.name.clone(), stem].map(|of| Vec::from_iter(self.tables.iter().map(of)));
        let problem = "the query has no table";
        place_of_name(name, &names, problem)
            .or_else(|error| place_of_name(name, &stems, problem).map_err(|_| error))
    }

    /// Takes note of the columns of a frame for each table.
    pub(crate) fn keep(&mut self, frames: &[Frame]) {
        for (table, frame) in self.tables.iter_mut().zip(frames) {
            let column = |(&number, own): (&usize, &FrameColumn)| {
                let ColumnType { value_type, subtype, has_values, is_inferred } = own.about;
                KeptColumn { number, value_type, subtype, has_values, is_inferred }
            };
            table.columns = frame.columns.iter().map(column).collect();
        }
    }

    pub(crate) fn set_needless_keys(&mut self, needless: &[KeyedColumn]) {
        self.needless_keys = needless.iter().map(spelled).collect();
    }

    pub(super) fn is_needless(&self, keyed: &KeyedColumn) -> bool {
        self.needless_keys.contains(&spelled(keyed))
    }

    pub(crate) fn headers<'s>(&'s self, collations: &'s Collations) -> impl Headers {
        KeptHeaders { schema: self, collations }
    }

    /// Whether nothing in it points outside itself.
    pub(super) fn is_sound(&self) -> bool {
        self.tables.iter().all(|table| {
            let is_lookup = |slots: &Vec<usize>| {
                slots.is_sorted_by(|a, b| a < b) && slots.last() < Some(&table.columns.len())
            };
            !table.lookups.is_empty() && table.lookups.iter().all(is_lookup)
        })
    }
}

impl TableSchema {
    /// Those that are kept, each with its type if it has ever had a value.
    #[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "only a follower needs it"))]
    pub(crate) fn typed_names(&self) -> Vec<(String, Option<Type>)> {
        let columns = self.columns.iter().enumerate();
        columns
            .map(|(slot, own)| (self.name_of(slot).to_owned(), own.has_values.then_some(own.value_type)))
            .collect()
    }

    #[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "only a follower needs it"))]
    pub(crate) fn names_of_key(&self) -> BTreeSet<String> {
        self.key.iter().filter_map(|&number| Some(self.name_of(self.slot_of(number)?).to_owned())).collect()
    }

    pub(super) fn types(&self) -> Vec<Type> {
        self.columns.iter().map(|column| column.value_type).collect()
    }

    /// The slots of its key, or without one, all.
    pub(super) fn identifying_slots(&self) -> Vec<usize> {
        let identifies = |slot: &usize| self.key.is_empty() || self.key.contains(&self.columns[*slot].number);
        (0..self.columns.len()).filter(identifies).collect()
    }

    pub(super) fn null_in_key(&self, slot: usize) -> Error {
        let (table, column) = (quoted(&self.name), quoted(self.name_of(slot)));
        Error::bad_source(format!("a row of {table} has NULL in {column}, which is part of its primary key"))
    }

    pub(super) fn slot_of(&self, number: usize) -> Option<usize> {
        self.columns.iter().position(|column| column.number == number)
    }

    pub(super) fn type_of(&self, number: usize) -> Option<Type> {
        self.slot_of(number).map(|slot| self.columns[slot].value_type)
    }

    pub(super) fn name_of(&self, slot: usize) -> &str {
        self.names.get(self.columns[slot].number).map_or("rowid", String::as_str)
    }
}

impl KeptColumn {
    pub(super) fn about(&self) -> ColumnType {
        ColumnType {
            is_inferred: self.is_inferred,
            ..ColumnType::new(self.value_type, self.subtype, self.has_values)
        }
    }
}

struct KeptHeaders<'s> {
    schema: &'s Schema,
    collations: &'s Collations,
}

impl Headers for KeptHeaders<'_> {
    fn table(&mut self, name: TableName<'_>) -> Result<(usize, Vec<String>)> {
        let qualified =
            name.schema.and_then(|schema| self.schema.number_of(&format!("{schema}.{}", name.text)).ok());
        let number = qualified.map_or_else(|| self.schema.number_of(name.text), Ok)?;
        Ok((number, self.schema.tables[number].names.clone()))
    }

    fn struct_fields(&self, table: usize) -> Range<usize> {
        self.schema.tables[table].struct_fields.clone()
    }

    fn dialect(&self) -> Result<Dialect> {
        Ok(self.schema.dialect)
    }

    fn collation_of(&self, table: usize, column: usize) -> Option<Arc<Collation>> {
        self.collations.described(self.schema.tables[table].collations.get(&column)?)
    }

    fn default_collation(&self) -> Option<Arc<Collation>> {
        self.collations.described(self.schema.default_collation.as_ref()?)
    }

    fn collation_called(&mut self, name: &str) -> Result<Option<Arc<Collation>>> {
        Ok(self.schema.called_collations.get(name).and_then(|own| self.collations.described(own)))
    }
}
