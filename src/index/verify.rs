//! Checking a whole index: every checksum, and everything that the reader takes on trust.

use std::cmp::Ordering;

use super::{
    Index,
    codes::Codes,
    dictionary::{Dictionary, Values},
    layer::Layer,
    open::{Contents, Derivation},
};
use crate::{
    Decimal, Result, Value,
    format::{Field, Reader},
};

/// What is wrong, if anything.
type Check = Result<(), &'static str>;

fn ensure(holds: bool, otherwise: &'static str) -> Check {
    if holds { Ok(()) } else { Err(otherwise) }
}

impl Index {
    /// Reads the whole file, and checks its checksums and its structure: order, weights, pointers and hashes.
    pub fn verify(&self) -> Result<()> {
        let (contents, file) = (&*self.contents, self.file());
        file.verify_checksums()?;
        let checker = Checker { contents, reader: file.reader() };
        let fail = |place: String, what: &str| file.damaged(format!("{place} {what}"));
        for (at, variable) in contents.variables.iter().enumerate() {
            checker
                .dictionary(&variable.dictionary)
                .map_err(|what| fail(format!("the dictionary of variable {at}"), what))?;
        }
        for at in (0..contents.layers.len()).rev() {
            checker.layer(at).map_err(|what| fail(format!("layer {at}"), what))?;
        }
        checker.count().map_err(|what| fail("the count".to_owned(), what))?;
        for derivation in &contents.derivations {
            if let Derivation::Lookup { rows, codes, .. } = derivation {
                checker.bucket(codes, 0..*rows).map_err(|what| fail("a lookup".to_owned(), what))?;
            }
        }
        checker.reader.finish(())
    }
}

struct Checker<'a> {
    contents: &'a Contents,
    reader: Reader<'a>,
}

impl Checker<'_> {
    fn dictionary(&self, dictionary: &Dictionary) -> Check {
        let (reader, value_type) = (&self.reader, dictionary.value_type);
        let is_of_its_type = |entry: u32| match dictionary.entry(reader, entry) {
            Value::Decimal(decimal) if Decimal::new(decimal.units(), decimal.scale()).is_none() => false,
            value => value.value_type() == Some(value_type) && dictionary.find(reader, &value) == Some(entry),
        };
        if let Values::Range { .. } = dictionary.values {
            return ensure(
                dictionary.len == 0 || is_of_its_type(0) && is_of_its_type(dictionary.len - 1),
                "leaves the range of its type",
            );
        }
        for entry in 0..dictionary.len {
            let ascends = entry == 0
                || dictionary.entry(reader, entry - 1).compare(&dictionary.entry(reader, entry))
                    == Some(Ordering::Less);
            ensure(ascends, "is not sorted")?;
            ensure(is_of_its_type(entry), "has a value that its hash table does not find")?;
        }
        Ok(())
    }

    fn bucket_weight(&self, layer: &Layer, bucket: u64) -> u128 {
        layer
            .bucket_starts
            .get_wide(&self.reader, bucket + 1)
            .wrapping_sub(layer.bucket_starts.get_wide(&self.reader, bucket))
    }

    fn layer(&self, at: usize) -> Check {
        let (reader, layer, stored) =
            (&self.reader, &self.contents.layers[at], &self.contents.file.manifest.layers);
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
        (0..buckets).try_for_each(|bucket| self.bucket(&layer.codes, layer.rows_of(reader, bucket)))?;

        let children: Vec<usize> =
            (at + 1..stored.len()).filter(|&child| stored[child].parent == Some(at as u32)).collect();
        ensure(layer.starts.get_wide(reader, 0) == 0, "does not start at 0")?;
        for row in 0..layer.rows {
            let variables = &self.contents.variables[layer.variables.clone()];
            ensure(
                variables
                    .iter()
                    .all(|variable| variable.field.get(reader, row.into()) <= variable.dictionary.len.into()),
                "has a code with no value",
            )?;
            let mut below = Some(1u128);
            for &child in &children {
                let bucket = self.contents.layers[child].bucket(reader, row);
                ensure(bucket < stored[child].buckets.into(), "points past the buckets of a child")?;
                below = below.and_then(|below| {
                    below.checked_mul(self.bucket_weight(&self.contents.layers[child], bucket))
                });
            }
            let weight = layer
                .starts
                .get_wide(reader, u64::from(row) + 1)
                .checked_sub(layer.starts.get_wide(reader, row.into()));
            ensure(self.is_multiple(weight, below), "has a row whose weight is not that of its children")?;
        }
        self.guide(layer, stored[at].guide.map(|guide| guide.cells))
    }

    /// Without duplicates, the only multiple is the number itself.
    fn is_multiple(&self, weight: Option<u128>, of: Option<u128>) -> bool {
        let has_duplicates = self.contents.file.manifest.has_duplicates;
        weight.zip(of).is_some_and(|(weight, of)| {
            weight > 0 && (weight == of || has_duplicates && weight.is_multiple_of(of))
        })
    }

    fn bucket(&self, codes: &Codes, rows: std::ops::Range<u32>) -> Check {
        let (mut previous, mut current) = (Vec::new(), Vec::new());
        for row in rows.clone() {
            current.clear();
            current.extend(codes.fields.iter().map(|field| field.get(&self.reader, row.into()) as u32));
            ensure(row == rows.start || previous < current, "is not sorted")?;
            ensure(
                codes.find(&self.reader, rows.clone(), &current) == Some(row),
                "has a row that its hash table does not find",
            )?;
            std::mem::swap(&mut previous, &mut current);
        }
        Ok(())
    }

    fn guide(&self, layer: &Layer, stored: Option<crate::format::manifest::Field>) -> Check {
        let (Some(guide), Some(stored)) = (&layer.guide, stored) else { return Ok(()) };
        let start = |row: u64| layer.starts.get_wide(&self.reader, row);
        let last_cell = start(layer.rows.into()).saturating_sub(1) >> guide.shift;
        let is_stored = last_cell <= layer.rows.into()
            && Field::resolve(stored, &self.contents.file.manifest.tables, last_cell as u64 + 2, 32)
                .is_some();
        ensure(
            is_stored && guide.cells.get(&self.reader, last_cell as u64 + 1) + 1 == u64::from(layer.rows),
            "has a guide of the wrong length",
        )?;
        let covers = |cell: u64| {
            let row = guide.cells.get(&self.reader, cell);
            row < layer.rows.into()
                && (start(row)..start(row + 1)).contains(&(u128::from(cell) << guide.shift))
        };
        ensure((0..=last_cell as u64).all(covers), "has a guide that leads to a wrong row")
    }

    fn count(&self) -> Check {
        let layers = self.contents.layers.iter().zip(&self.contents.file.manifest.layers);
        if self.contents.total == 0 {
            return ensure(
                self.contents.layers.iter().all(|layer| layer.rows == 0),
                "is 0, but there are rows",
            );
        }
        let mut roots = layers.filter(|(_, stored)| stored.parent.is_none());
        let product = roots.try_fold(1u128, |product, (root, stored)| {
            product.checked_mul(self.bucket_weight(root, 0)).filter(|_| stored.buckets == 1)
        });
        ensure(self.is_multiple(Some(self.contents.total), product), "is not the weight of the roots")
    }
}
