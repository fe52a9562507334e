//! Checking a whole index: every checksum, and everything that the reader takes on trust.

use std::cmp::Ordering;

use super::{
    Index,
    codes::Codes,
    dictionary::{Dictionary, Values},
    layer::{Cut, Layer},
    open::{Body, Contents, Derivation, Local},
    parts::{Parts, Prefix},
    tree::Tree,
};
use crate::{
    base::error::Result,
    format::{Field, Reader, manifest},
    value::{Decimal, TextBuffer, Value},
};

/// What is wrong, if anything.
type Check = Result<(), &'static str>;

fn ensure(holds: bool, otherwise: &'static str) -> Check {
    if holds { Ok(()) } else { Err(otherwise) }
}

impl Index {
    /// Reads the whole file, and checks its checksums and its structure: order, weights, pointers and hashes.
    pub fn verify(&self) -> Result<()> {
        let contents = &*self.contents;
        let file = self.file();
        self.verify_own_checksums()?;
        let windows = contents.ranks.iter().flat_map(|ranks| &ranks.windows);
        windows.filter_map(|window| window.distinct.as_ref()).try_for_each(Self::verify)?;
        let local = match &contents.body {
            Body::Local(local) => local,
            Body::Sharded(shards) => return self.verify_shards(shards),
            Body::Patched(patch) => return patch.verify(self),
        };
        let reader = file.reader();
        let checker = Checker { contents, tree: &Tree::default(), stored: &[], reader: &reader };
        let fail = |place: String, what: &str| file.damaged(format!("{place} {what}"));
        for (at, dictionary) in contents.dictionaries.iter().enumerate() {
            checker
                .dictionary(dictionary)
                .map_err(|what| fail(format!("the dictionary of variable {at}"), what))?;
        }
        match local {
            Local::Tree(tree) => {
                let of_tree = Checker { tree, stored: &file.manifest.layers, ..checker };
                of_tree.tree().map_err(|(place, what)| fail(place, what))?;
            }
            Local::Parts(parts) => {
                let stored = file.manifest.parts().into_iter().flat_map(|(_, stored)| stored);
                for (at, (part, stored)) in parts.parts.iter().zip(stored).enumerate() {
                    let of_part = Checker { tree: &part.tree, stored: &stored.layers, ..checker };
                    of_part.tree().map_err(|(place, what)| fail(format!("in part {at}, {place}"), what))?;
                }
                checker.sum(parts).map_err(|what| fail("the sum of the parts".to_owned(), what))?;
            }
        }
        if !contents.weights.iter().flat_map(|weights| &weights.trees).all(|tree| tree.adds_up(&reader)) {
            return Err(file.damaged("its weights do not add up"));
        }
        for derivation in &contents.derivations {
            if let Derivation::Lookup { rows, codes, .. } = derivation {
                checker
                    .bucket(codes, codes.fields.len(), 0..*rows)
                    .map_err(|what| fail("a lookup".to_owned(), what))?;
            }
        }
        checker.reader.finish(())?;
        self.verify_key(local)
    }
}

struct Checker<'a> {
    contents: &'a Contents,
    tree: &'a Tree,
    stored: &'a [manifest::Layer],
    reader: &'a Reader<'a>,
}

impl Checker<'_> {
    fn dictionary(&self, dictionary: &Dictionary) -> Check {
        let reader = self.reader;
        let value_type = dictionary.value_type;
        let is_of_its_type = |entry: u32| match dictionary.entry(reader, entry, Some(&TextBuffer::default()))
        {
            Value::Decimal(decimal) if Decimal::new(decimal.units(), decimal.scale()).is_none() => false,
            value if value.value_type() != Some(value_type) => false,
            value if dictionary.is_rider => dictionary.is_entry(reader, entry, &value),
            value => dictionary.find(reader, &value) == Some(entry),
        };
        if dictionary.is_rider {
            return ensure((0..dictionary.len).all(is_of_its_type), "has a value that is not of its type");
        }
        if let Values::Range { .. } = dictionary.values {
            return ensure(
                dictionary.len == 0 || is_of_its_type(0) && is_of_its_type(dictionary.len - 1),
                "leaves the range of its type",
            );
        }
        for entry in 0..dictionary.len {
            let ascends = entry == 0
                || dictionary.entry(reader, entry - 1, None).compare(&dictionary.entry(reader, entry, None))
                    == Some(Ordering::Less);
            ensure(ascends, "is not sorted")?;
            ensure(is_of_its_type(entry), "has a value that its hash table does not find")?;
        }
        Ok(())
    }

    /// On failure, the place too.
    fn tree(&self) -> Result<(), (String, &'static str)> {
        for at in (0..self.tree.layers.len()).rev() {
            self.layer(at).map_err(|what| (format!("layer {at}"), what))?;
        }
        self.count().map_err(|what| ("the count".to_owned(), what))
    }

    /// That no answer's copies add up to less than none would take listing them all, so only the first variable's are checked.
    fn sum(&self, parts: &Parts) -> Check {
        ensure(
            parts.first_codes
                <= self.contents.file.bytes().len() as u64 * 8 + self.contents.total.min(1 << 32) as u64,
            "has too long a directory",
        )?;
        let start = |code: u64| parts.directory.get_wide(self.reader, code);
        let total = Prefix::<u128>::new(parts, self.reader).count();
        ensure(total == self.contents.total && start(parts.first_codes) == total, "is not the count")?;
        for code in 0..parts.first_codes {
            let mut prefix = Prefix::<u128>::new(parts, self.reader);
            prefix.fix(code as u32);
            ensure(
                prefix.before() == start(code) && start(code) <= start(code + 1),
                "is not what the directory says",
            )?;
        }
        Ok(())
    }

    fn cut(&self, layer: &Layer, cut: &Cut) -> Check {
        let reader = self.reader;
        let is_whole = cut.view_runs.get(reader, 0) == 0
            && cut.view_runs.get(reader, cut.views.into()) == u64::from(cut.runs);
        ensure(
            is_whole && cut.views <= cut.runs && cut.starts.get_wide(reader, 0) == 0,
            "has runs outside its views",
        )?;
        for view in 0..u64::from(cut.views) {
            let runs = cut.runs_of(reader, view);
            let bucket = cut.buckets.get(reader, view);
            ensure(
                !runs.is_empty() && runs.end <= cut.runs.into() && bucket < layer.buckets.into(),
                "has a view that leads nowhere",
            )?;
            let mut free = layer.rows_of_bucket(reader, bucket);
            for run in runs {
                let rows = cut.rows::<u128>(layer, reader, run);
                ensure(
                    free.start <= rows.start && !rows.is_empty() && rows.end <= free.end,
                    "has runs out of order",
                )?;
                let weight = layer
                    .starts
                    .get_wide(reader, rows.end.into())
                    .wrapping_sub(layer.starts.get_wide(reader, rows.start.into()));
                let end = cut.starts.get_wide(reader, run).checked_add(weight);
                ensure(
                    end == Some(cut.starts.get_wide(reader, run + 1)),
                    "has a run whose weight is not that of its rows",
                )?;
                free.start = rows.end;
            }
        }
        Ok(())
    }

    fn layer(&self, at: usize) -> Check {
        let reader = self.reader;
        let layer = &self.tree.layers[at];
        let stored = self.stored;
        let buckets = u64::from(stored[at].buckets);
        let first_row = |bucket: u64| layer.bucket_rows.get(reader, bucket);
        ensure(
            first_row(0) == 0 && first_row(buckets) == u64::from(layer.rows),
            "has rows outside its buckets",
        )?;
        ensure(layer.rows > 0 || buckets == 0, "has buckets but no rows")?;
        for bucket in 0..=buckets {
            ensure(
                bucket == buckets || (first_row(bucket)..=layer.rows.into()).contains(&first_row(bucket + 1)),
                "has buckets out of order",
            )?;
            ensure(
                layer.bucket_starts.get_wide(reader, bucket)
                    == layer.starts.get_wide(reader, first_row(bucket)),
                "has a bucket with a wrong start",
            )?;
        }
        let mut own_places = self.tree.places.iter().filter(|place| place.layer == at);
        let ordering = own_places.position(|place| place.is_rider).unwrap_or(layer.codes.fields.len());
        (0..buckets).try_for_each(|bucket| {
            self.bucket(&layer.codes, ordering, layer.rows_of_bucket(reader, bucket))
        })?;

        let children: Vec<usize> =
            (at + 1..stored.len()).filter(|&child| stored[child].parent == Some(at as u32)).collect();
        ensure(layer.starts.get_wide(reader, 0) == 0, "does not start at 0")?;
        for row in 0..layer.rows {
            let mut own = self
                .tree
                .places
                .iter()
                .zip(&self.contents.dictionaries)
                .filter(|(place, _)| place.layer == at);
            ensure(
                own.all(|(place, dictionary)| place.field.get(reader, row.into()) <= dictionary.len.into()),
                "has a code with no value",
            )?;
            let mut below = Some(1u128);
            for &child in &children {
                let child = &self.tree.layers[child];
                let pointer = child.pointer(reader, row);
                ensure(child.bucket(reader, pointer).is_some(), "points past the buckets of a child")?;
                below = below.and_then(|below| below.checked_mul(child.weight_of(reader, pointer)));
            }
            let weight = layer
                .starts
                .get_wide(reader, u64::from(row) + 1)
                .checked_sub(layer.starts.get_wide(reader, row.into()));
            ensure(self.is_multiple(weight, below), "has a row whose weight is not that of its children")?;
        }
        self.guide(layer, stored[at].guide.map(|guide| guide.cells))?;
        layer.cut.as_ref().map_or(Ok(()), |cut| self.cut(layer, cut))
    }

    /// Without duplicates, the only multiple is the number itself.
    fn is_multiple(&self, weight: Option<u128>, of: Option<u128>) -> bool {
        let has_duplicates = self.tree.has_duplicates;
        weight.zip(of).is_some_and(|(weight, of)| {
            weight > 0 && (weight == of || has_duplicates && weight.is_multiple_of(of))
        })
    }

    /// The first `ordering` codes alone must put the rows in order.
    fn bucket(&self, codes: &Codes, ordering: usize, rows: std::ops::Range<u32>) -> Check {
        let mut previous = Vec::new();
        let mut current = Vec::new();
        for row in rows.clone() {
            current.clear();
            current.extend(codes.fields.iter().map(|field| field.get(self.reader, row.into()) as u32));
            ensure(row == rows.start || previous[..ordering] < current[..ordering], "is not sorted")?;
            ensure(
                matches!(self.contents.body, Body::Local(Local::Parts(_)))
                    || codes.find(self.reader, rows.clone(), &current) == Some(row),
                "has a row that its hash table does not find",
            )?;
            std::mem::swap(&mut previous, &mut current);
        }
        Ok(())
    }

    fn guide(&self, layer: &Layer, stored: Option<manifest::Field>) -> Check {
        let (Some(guide), Some(stored)) = (&layer.guide, stored) else { return Ok(()) };
        let start = |row: u64| layer.starts.get_wide(self.reader, row);
        let last_cell = start(layer.rows.into()).saturating_sub(1) >> guide.shift;
        let is_stored = last_cell <= layer.rows.into()
            && Field::resolve(stored, &self.contents.file.manifest.tables, last_cell as u64 + 2, 32)
                .is_some();
        ensure(
            is_stored && guide.cells.get(self.reader, last_cell as u64 + 1) + 1 == u64::from(layer.rows),
            "has a guide of the wrong length",
        )?;
        let covers = |cell: u64| {
            let row = guide.cells.get(self.reader, cell);
            row < layer.rows.into()
                && (start(row)..start(row + 1)).contains(&(u128::from(cell) << guide.shift))
        };
        ensure((0..=last_cell as u64).all(covers), "has a guide that leads to a wrong row")
    }

    fn count(&self) -> Check {
        let layers = self.tree.layers.iter().zip(self.stored);
        if self.tree.total == 0 {
            return ensure(self.tree.layers.iter().all(|layer| layer.rows == 0), "is 0, but there are rows");
        }
        let mut roots = layers.filter(|(_, stored)| stored.parent.is_none());
        let product = roots.try_fold(1u128, |product, (root, stored)| {
            if stored.buckets == 1 { product.checked_mul(root.weight_of(self.reader, 0)) } else { None }
        });
        ensure(self.is_multiple(Some(self.tree.total), product), "is not the weight of the roots")
    }
}
