//! The columns that folders such as `year=2024` stand for, as Hive and Spark write them.

use std::path::{Path, PathBuf};

use crate::{
    table::chunk::Chunk,
    value::{Type, Value},
};

/// As Hive and Spark write it, and as DuckDB does.
const NULL_SPELLINGS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

pub(super) struct Partition {
    pub name: String,
    value_type: Type,
    /// Its value in each file.
    values: Vec<Option<String>>,
}

/// Those of the folders between a table's location and its files.
pub(super) fn partitions(location: &Path, files: &[PathBuf]) -> Vec<Partition> {
    let mut partitions: Vec<Partition> = Vec::new();
    for (at, file) in files.iter().enumerate().filter(|(_, file)| *file != location) {
        // Of a glob, all folders count, for the user may have named a partition in it.
        let folders = file.strip_prefix(location).unwrap_or(file).parent().into_iter().flatten();
        for (name, value) in
            folders.filter_map(|folder| folder.to_str()?.split_once('=')).filter(|(name, _)| !name.is_empty())
        {
            let name = unescaped(name);
            let place = partitions.iter().position(|known| known.name == name).unwrap_or_else(|| {
                partitions.push(Partition { name, value_type: Type::Text, values: vec![None; files.len()] });
                partitions.len() - 1
            });
            partitions[place].values[at] = (!NULL_SPELLINGS.contains(&value)).then(|| unescaped(value));
        }
    }
    for partition in &mut partitions {
        let prints_back = |own: &Type| {
            partition.values.iter().flatten().all(|text| read(*own, text).to_string() == unpadded(*own, text))
        };
        partition.value_type =
            [Type::Integer, Type::Date, Type::Boolean].into_iter().find(prints_back).unwrap_or(Type::Text);
    }
    partitions
}

fn read(value_type: Type, text: &str) -> Value<'_> {
    value_type.cast(value_type.read(text).unwrap_or_default())
}

/// `month=01` is a number, but a longer code with a leading zero is not.
fn unpadded(value_type: Type, text: &str) -> &str {
    text.strip_prefix('0').filter(|rest| value_type == Type::Integer && rest.len() == 1).unwrap_or(text)
}

fn unescaped(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let digits = piece.get(..2).filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(piece.as_bytes())),
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}

impl Partition {
    /// Its column in so many rows of a file. Among CSV cells it is text, whose type is yet to be inferred.
    pub(super) fn column(&self, file: usize, rows: usize, is_among_text: bool) -> (Type, Chunk) {
        let value = self.values[file].as_deref().map_or(Value::Null, |text| read(self.value_type, text));
        let one = Chunk::of_values(self.value_type, [value].into_iter()).picked(vec![0; rows]);
        if is_among_text { (Type::Text, one.into_text(self.value_type)) } else { (self.value_type, one) }
    }
}
