//! How an index is laid out: its layers, their rows, and where its bytes go.

use std::{collections::HashSet, fmt, ops::Range};

use arrow_array::{ArrayRef, RecordBatch};
use serde_json::json;

use super::{
    Index,
    layer::Layer,
    open::{Body, Local},
    tree::Tree,
};
use crate::{
    base::{
        error::{Error, Result},
        text::{byte_size, counted, grouped, layer_heading, printable, tree, unused_name},
    },
    format::{
        extension, key,
        manifest::{self, Derivation, Field, Values},
        weights,
    },
    value::arrow::array_of_counts,
};

/// The layer tree of an index, for people ([`Display`](fmt::Display)) or programs ([`Self::to_json`]).
#[derive(Clone, Debug)]
pub struct Inspection {
    count: u128,
    bytes: u128,
    layers: Vec<LayerSummary>,
    /// The variable's name, its number of values and its bytes.
    dictionaries: Vec<(String, u64, u128)>,
    lookup_bytes: u128,
    /// The answers that commits have added or removed. The layers are as they were built.
    edits: u64,
}

#[derive(Clone, Debug)]
struct LayerSummary {
    parent: Option<usize>,
    variables: Vec<String>,
    key: Vec<String>,
    rows: u32,
    buckets: u32,
    largest_bucket: u32,
    /// With a cut: its views and its runs.
    cut: Option<(u32, u32)>,
    part: Option<PartSummary>,
    shard: Option<usize>,
    sections: Vec<(&'static str, u128)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct PartSummary {
    number: usize,
    is_negative: bool,
    count: u128,
}

/// A layer of the index or of one of its parts.
struct Listed<'a> {
    tree: &'a Tree,
    /// Its number within its tree, and that of the tree's first layer among all.
    at: usize,
    first: usize,
    layer: &'a Layer,
    stored: &'a manifest::Layer,
    cut: Option<&'a extension::Cut>,
    part: Option<PartSummary>,
    ends: Option<&'a weights::Ends>,
}

impl Listed<'_> {
    /// The variables of the index that it holds.
    fn variables(&self) -> impl Iterator<Item = usize> {
        (0..self.tree.places.len()).filter(|&variable| self.tree.places[variable].layer == self.at)
    }
}

impl Index {
    /// The layers of a signed sum are numbered part after part.
    fn all_layers(&self) -> Vec<Listed<'_>> {
        let manifest = &self.file().manifest;
        let mut trees = Vec::new();
        match &self.contents.body {
            Body::Local(Local::Tree(tree)) => {
                trees.push((&**tree, &manifest.layers[..], manifest.cuts(), None))
            }
            Body::Local(Local::Parts(parts)) => {
                let stored = manifest.parts().into_iter().flat_map(|(_, stored)| stored);
                for (number, (part, stored)) in parts.parts.iter().zip(stored).enumerate() {
                    let summary = PartSummary { number, is_negative: part.is_negative, count: stored.count };
                    trees.push((&part.tree, &stored.layers, &stored.cuts, Some(summary)));
                }
            }
            Body::Sharded(_) | Body::Patched(_) => {}
        }
        let mut listed = Vec::new();
        for (number, (tree, stored, cuts, part)) in trees.into_iter().enumerate() {
            let (first, weighed) = (listed.len(), manifest.weights().and_then(|own| own.trees.get(number)));
            for (at, (layer, stored)) in tree.layers.iter().zip(stored).enumerate() {
                listed.push(Listed {
                    tree,
                    at,
                    first,
                    layer,
                    stored,
                    cut: cuts.iter().find(|cut| cut.layer as usize == at),
                    part,
                    ends: weighed.and_then(|own| own.ends.get(at)?.as_ref()),
                });
            }
        }
        listed
    }

    /// Describes the layers and the sections of the file.
    pub fn inspect(&self) -> Result<Inspection> {
        let mut whole =
            Inspection { count: self.count(), edits: self.edit_count(), ..self.base().inspect_own()? };
        for (at, shard) in self.shards().enumerate() {
            whole.add_shard(at, shard?.inspect_own()?);
        }
        Ok(whole)
    }

    fn inspect_own(&self) -> Result<Inspection> {
        self.file().expect_a_scan();
        let manifest = &self.file().manifest;
        let reader = self.file().reader();
        // A table that several fields share counts for the first.
        let mut seen = HashSet::new();
        let mut bytes_of = |tables: &[Option<u32>]| -> u128 {
            tables
                .iter()
                .flatten()
                .filter(|&&table| seen.insert(table))
                .filter_map(|&table| manifest.tables.get(table as usize))
                .map(|table| table.bytes())
                .sum()
        };
        let table = |field: &Field| if let Field::Packed { table, .. } = field { Some(*table) } else { None };
        let name = |variable: usize| manifest.variables[variable].name.clone();

        let mut layers = Vec::new();
        for listed in self.all_layers() {
            let Listed { layer, stored, cut, .. } = listed;
            let buckets =
                if stored.bucket_rows == (Field::Linear { stride: 0 }) { 0 } else { stored.buckets.into() };
            let sizes = (0..buckets)
                .map(|bucket| layer.rows_of_bucket(&reader, bucket).len() as u32)
                .take_while(|&size| size <= layer.rows);
            let (buckets, largest_bucket) = sizes
                .take(self.file().bytes().len() * 8)
                .fold((0, 0), |(buckets, largest), size| (buckets + u32::from(size > 0), size.max(largest)));
            layers.push(LayerSummary {
                parent: stored.parent.map(|parent| listed.first + parent as usize),
                variables: listed.variables().map(name).collect(),
                key: stored
                    .key
                    .iter()
                    .filter_map(|&variable| Some(manifest.variables.get(variable as usize)?.name.clone()))
                    .collect(),
                cut: cut.map(|cut| (cut.views, cut.runs)),
                part: listed.part,
                shard: None,
                rows: layer.rows,
                buckets,
                largest_bucket,
                sections: [
                    ("rows", bytes_of(&[stored.codes.first().and_then(table)])),
                    ("buckets", bytes_of(&[table(&stored.bucket_rows), table(&stored.bucket_starts)])),
                    ("guide", bytes_of(&[stored.guide.and_then(|guide| table(&guide.cells))])),
                    ("hashes", bytes_of(&[stored.slots])),
                ]
                .into_iter()
                .chain(
                    cut.map(|cut| {
                        ("runs", bytes_of(&[&cut.buckets, &cut.view_runs, &cut.firsts].map(table)))
                    }),
                )
                .chain(listed.ends.map(|ends| {
                    ("weights", bytes_of(&[&ends.rows, &ends.runs].map(|own| own.first().and_then(table))))
                }))
                .collect(),
            });
        }
        let mut dictionaries = Vec::new();
        for variable in &manifest.variables {
            let tables = match &variable.values {
                Values::Range { .. } => continue,
                Values::Numbers { offsets, slots, .. } => [table(offsets), *slots, None],
                Values::Texts { offsets, bytes, slots, .. } => [table(offsets), *slots, Some(*bytes)],
            };
            dictionaries.push((variable.name.clone(), variable.len.into(), bytes_of(&tables)));
        }
        let lookup = |derivation: &Derivation| {
            if let Derivation::Lookup { results, slots, .. } = derivation {
                bytes_of(&[table(results), *slots])
            } else {
                0
            }
        };
        let mut lookup_bytes: u128 = manifest.derivations.iter().map(lookup).sum();
        let of_key = match manifest.key().map(|key| &key.method) {
            Some(key::Method::Position(lookup)) => std::slice::from_ref(lookup),
            Some(key::Method::Codes(lookups)) => lookups,
            _ => &[],
        };
        of_key.iter().for_each(|lookup| {
            lookup_bytes += bytes_of(&[lookup.results.first().and_then(table), lookup.slots])
        });
        reader.finish(Inspection {
            count: self.count(),
            bytes: self.info().bytes().into(),
            layers,
            dictionaries,
            lookup_bytes,
            edits: 0,
        })
    }

    /// Some rows of a layer, as the paper shows them: bucket, values, weight, and start within the bucket.
    ///
    /// The range is cut to the layer's rows, so an empty batch marks the end. Layers are numbered shard after shard.
    pub fn layer_rows(&self, layer: usize, rows: Range<u64>) -> Result<RecordBatch> {
        let mut earlier = 0;
        for index in [Ok(self.base())].into_iter().chain(self.shards()) {
            let index = index?;
            let layers = index.all_layers();
            if let Some(listed) = layers.get(layer - earlier) {
                return index.rows_of_layer(listed, rows);
            }
            earlier += layers.len();
        }
        Err(Error::usage(format!(
            "there is no layer {layer}: the index has {}, numbered from 0",
            counted(earlier as u128, "layer")
        )))
    }

    fn rows_of_layer(&self, listed: &Listed<'_>, rows: Range<u64>) -> Result<RecordBatch> {
        let manifest = &self.file().manifest;
        let reader = self.file().reader();
        let layer = listed.layer;
        let rows: Vec<u32> = (rows.start..rows.end.min(layer.rows.into())).map(|row| row as u32).collect();
        let bucket_of = |&row: &u32| {
            let mut low = 0;
            let mut high = u64::from(layer.buckets);
            while low + 1 < high {
                let middle = low.midpoint(high);
                if layer.bucket_rows.get(&reader, middle) <= row.into() {
                    low = middle
                } else {
                    high = middle
                }
            }
            low
        };
        let buckets: Vec<u64> = rows.iter().map(bucket_of).collect();
        let start = |row: u32, next: u64| layer.starts.get_wide(&reader, u64::from(row) + next);
        let weights = rows.iter().map(|&row| start(row, 1).wrapping_sub(start(row, 0)));
        let starts = rows
            .iter()
            .zip(&buckets)
            .map(|(&row, &bucket)| start(row, 0).wrapping_sub(layer.bucket_starts.get_wide(&reader, bucket)));

        let mut columns: Vec<(String, ArrayRef, bool)> = vec![(
            "bucket".to_owned(),
            array_of_counts(0, buckets.iter().map(|&bucket| bucket.into())),
            false,
        )];
        for at in listed.variables() {
            let mut codes = Vec::new();
            listed.tree.places[at].gather(&reader, &rows, &mut codes);
            let name = unused_name(&manifest.variables[at].name, |name| {
                ["bucket", "weight", "start"].contains(&name)
            });
            columns.push((name, self.contents.dictionaries[at].array(&reader, &codes)?, true));
        }
        columns.push(("weight".to_owned(), array_of_counts(listed.tree.total, weights), false));
        columns.push(("start".to_owned(), array_of_counts(listed.tree.total, starts), false));
        reader.finish(RecordBatch::try_from_iter_with_nullable(columns))?.map_err(Error::usage)
    }
}

impl Inspection {
    /// Its layers are listed, and its dictionaries are added to those of the same names.
    fn add_shard(&mut self, number: usize, shard: Self) {
        let first = self.layers.len();
        self.layers.extend(shard.layers.into_iter().map(|layer| LayerSummary {
            parent: layer.parent.map(|parent| first + parent),
            shard: Some(number),
            ..layer
        }));
        for (name, values, bytes) in shard.dictionaries {
            match self.dictionaries.iter_mut().find(|(own, ..)| *own == name) {
                Some((_, all_values, all_bytes)) => {
                    *all_values += values;
                    *all_bytes += bytes;
                }
                None => self.dictionaries.push((name, values, bytes)),
            }
        }
        self.lookup_bytes += shard.lookup_bytes;
    }

    /// The header, the checksums, the manifest and the padding.
    fn other_bytes(&self) -> u128 {
        let sections = self.layers.iter().flat_map(|layer| layer.sections.iter().map(|(_, bytes)| *bytes));
        self.bytes.saturating_sub(
            sections.chain(self.dictionaries.iter().map(|&(_, _, bytes)| bytes)).sum::<u128>()
                + self.lookup_bytes,
        )
    }

    /// One JSON object, with 128-bit counts as decimal strings.
    pub fn to_json(&self) -> String {
        let layers = self.layers.iter().map(|layer| {
            let bytes: serde_json::Map<_, _> =
                layer.sections.iter().map(|&(name, bytes)| (name.to_owned(), json!(bytes as u64))).collect();
            let mut about = json!({
                "parent": layer.parent, "variables": layer.variables, "key": layer.key, "rows": layer.rows,
                "buckets": layer.buckets, "largest_bucket": layer.largest_bucket, "bytes": bytes,
            });
            if let Some((views, runs)) = layer.cut {
                about["cut"] = json!({"views": views, "runs": runs});
            }
            if let Some(part) = layer.part {
                about["part"] = json!({
                    "number": part.number,
                    "negative": part.is_negative,
                    "count": part.count.to_string(),
                });
            }
            if let Some(shard) = layer.shard {
                about["shard"] = json!(shard);
            }
            about
        });
        let dictionaries = self
            .dictionaries
            .iter()
            .map(|(name, values, bytes)| json!({"variable": name, "values": values, "bytes": *bytes as u64}));
        let mut inspection = json!({
            "count": self.count.to_string(),
            "bytes": self.bytes as u64,
            "layers": layers.collect::<Vec<_>>(),
            "dictionaries": dictionaries.collect::<Vec<_>>(),
            "lookup_bytes": self.lookup_bytes as u64,
            "other_bytes": self.other_bytes() as u64,
        });
        if self.edits > 0 {
            inspection["edits"] = json!(self.edits);
        }
        format!("{inspection:#}")
    }
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} in {}\n", counted(self.count, "answer"), byte_size(self.bytes))?;
        let node = |(at, layer): (usize, &LayerSummary)| {
            let rows = format!(
                "{} in {}, the largest of {}",
                counted(layer.rows.into(), "row"),
                counted(layer.buckets.into(), "bucket"),
                grouped(layer.largest_bucket.into())
            );
            let sections: Vec<String> = layer
                .sections
                .iter()
                .filter(|(_, bytes)| *bytes > 0)
                .map(|(name, bytes)| format!("{name} {}", byte_size(*bytes)))
                .collect();
            let mut lines = vec![layer_heading(at, &layer.variables, &layer.key), rows];
            if let Some(shard) = layer.shard
                && layer.parent.is_none()
            {
                lines[0] += &format!("  [shard {shard}]");
            }
            if let Some(part) = layer.part
                && layer.parent.is_none()
            {
                let verb = if part.is_negative { "takes away" } else { "adds" };
                lines[0] += &format!("  [part {} {verb} {}]", part.number, counted(part.count, "answer"));
            }
            lines.extend(layer.cut.map(|(views, runs)| {
                format!("cut into {} of {}", counted(views.into(), "view"), counted(runs.into(), "run"))
            }));
            if !sections.is_empty() {
                lines.push(sections.join(", "));
            }
            (layer.parent, lines)
        };
        writeln!(f, "{}", tree(&self.layers.iter().enumerate().map(node).collect::<Vec<_>>()))?;
        for (name, values, bytes) in &self.dictionaries {
            writeln!(
                f,
                "  dictionary of {}: {}, {}",
                printable(name),
                counted((*values).into(), "value"),
                byte_size(*bytes)
            )?;
        }
        if self.edits > 0 {
            writeln!(f, "  added or removed since, in its log: {}", counted(self.edits.into(), "answer"))?;
        }
        if self.lookup_bytes > 0 {
            writeln!(f, "  lookups for rank: {}", byte_size(self.lookup_bytes))?;
        }
        writeln!(f, "  header, checksums and manifest: {}", byte_size(self.other_bytes()))
    }
}
