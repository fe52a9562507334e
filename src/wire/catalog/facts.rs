//! What the catalog knows of each index, column, type, schema and setting.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    base::error::{ErrorKind, Result},
    index::Index,
    join::Session,
    value::{Column, Decimal, Type},
    wire::{
        settings::Settings,
        types::{self, About, PgType, TYPES},
    },
};

pub(super) const SCHEMAS: [(u32, &str); 3] =
    [(11, "pg_catalog"), (2200, "public"), (13_000, "information_schema")];
/// Lower numbers are PostgreSQL's own, and some drivers take higher ones for negative.
const OIDS: std::ops::Range<u32> = 16_384..1 << 31;
/// Texts compare by their bytes. postgres_fdw is told so, lest it take our order for that of its own database.
const COLLATION_C: u32 = 950;

/// Facts by their names, as text.
pub(super) type Row = BTreeMap<&'static str, String>;

macro_rules! row {
    ($($name:ident: $value:expr),* $(,)?) => { Row::from([$((stringify!($name), $value.to_string())),*]) };
}

#[derive(Clone, Copy)]
pub(super) struct Facts<'a> {
    pub session: &'a Session,
    pub pinned: &'a [(String, Index)],
    pub settings: &'a Settings,
}

pub(super) struct View {
    pub oid: u32,
    pub name: String,
    pub index: Index,
}

impl Facts<'_> {
    pub(super) fn about_each(&self, subject: &str) -> Result<Vec<Row>> {
        Ok(match subject {
            "index" => self.views()?.iter().map(about_view).collect(),
            "column" => {
                let views = self.views()?;
                views
                    .iter()
                    .flat_map(|view| {
                        (1..).zip(view.index.columns()).map(|(number, own)| about_column(view, number, own))
                    })
                    .collect()
            }
            "type" => TYPES.iter().flat_map(about_type_and_array).collect(),
            "schema" => SCHEMAS.iter().map(|(oid, name)| row! { oid: oid, name: name }).collect(),
            "setting" => self.settings.all().map(|(name, value)| row! { name: name, value: value }).collect(),
            "connection" => vec![Row::new()],
            _ => Vec::new(),
        })
    }

    /// A view's number follows from its name, so that it lasts while indexes are replaced and added.
    pub(super) fn views(&self) -> Result<Vec<View>> {
        let listed = self.session.store().list()?.into_iter().map(|listing| listing.name);
        let names: BTreeSet<String> =
            listed.chain(self.pinned.iter().map(|(name, _)| name.clone())).collect();
        let (mut views, mut taken) = (Vec::new(), BTreeSet::new());
        for name in names {
            let pinned = self.pinned.iter().find(|(own, _)| *own == name);
            let index = match pinned.map_or_else(|| self.session.index(&name), |(_, index)| Ok(index.clone()))
            {
                // One index that is gone or cannot be read must not hide the others.
                Err(error) if error.kind() != ErrorKind::Io => continue,
                index => index?,
            };
            let hash = |seed| xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), seed);
            let mut oids = (0..).map(|seed| OIDS.start + (hash(seed) % OIDS.len() as u64) as u32);
            let oid = oids.find(|&oid| taken.insert(oid)).unwrap_or_default();
            views.push(View { oid, name, index });
        }
        Ok(views)
    }
}

fn about_view(View { oid, name, index }: &View) -> Row {
    row! { oid: oid, name: name, count: index.count(), width: index.columns().len(), query: index.info().query() }
}

fn about_column(view: &View, number: usize, column: &Column) -> Row {
    let (value_type, digits) = (column.value_type, Decimal::MAX_DIGITS);
    let (own, about) = (types::pg_type(value_type), types::about_type(value_type));
    let mut row = row! {
        oid: view.oid, name: view.name, column: column.name, number: number,
        type: own.oid(), type_name: own.name(), standard_type: if value_type.is_list() { "ARRAY" } else { about.name },
        size: types::size(value_type), modifier: types::modifier(value_type), collation: collation(about),
    };
    row.extend(match value_type {
        Type::Integer => row! { precision: 64, radix: 2, scale: 0 },
        Type::Float => row! { precision: f64::MANTISSA_DIGITS, radix: 2 },
        Type::Decimal { scale } => row! { precision: digits, radix: 10, scale: scale },
        Type::Date => row! { places: 0 },
        Type::Timestamp { .. } | Type::Time { .. } | Type::Duration { .. } => row! { places: 6 },
        _ => Row::new(),
    });
    row
}

fn about_type_and_array(about: &About) -> [Row; 2] {
    let row = |own: &PgType, functions: &str, mut row: Row| {
        row.extend(row! {
            type: own.oid(), name: own.name(), comma: ',', collation: collation(about),
            input: format!("{functions}in"), receive: format!("{functions}recv"),
        });
        row
    };
    [
        row(
            &about.own,
            about.own.name(),
            row! { size: about.size, category: about.category, item: 0, array: about.array.oid() },
        ),
        row(&about.array, "array_", row! { size: -1, category: 'A', item: about.own.oid(), array: 0 }),
    ]
}

fn collation(about: &About) -> u32 {
    if about.category == 'S' { COLLATION_C } else { 0 }
}
