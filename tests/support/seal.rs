//! Any bytes as an index file with valid checksums, so that tests and the fuzzer reach the code behind them.

use joindex::{Bounds, Index, Rows, Sampling};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

pub const BLOCK: usize = 4096;

/// A file from any bytes at all: two for the length of the manifest, the manifest, and the body.
pub fn seal(parts: &[u8]) -> Vec<u8> {
    let (length, parts) = parts.split_first_chunk().unwrap_or((&[0, 0], &[]));
    let (manifest, body) = parts.split_at(parts.len().min(u16::from_le_bytes(*length).into()));
    let (mut manifest, mut body) = (manifest.to_vec(), body.to_vec());
    let blocks = body.len() / BLOCK + 2;
    body.resize(blocks * BLOCK, 0);
    let checksum = |block: usize| {
        xxh3_64_with_seed(&body[block * BLOCK..body.len().min((block + 1) * BLOCK + 32)], block as u64)
    };
    let checksums: Vec<u8> = (0..blocks).flat_map(|block| checksum(block).to_le_bytes()).collect();
    manifest.splice(..manifest.len().min(8), xxh3_64(&checksums).to_le_bytes());

    let numbers = [1, blocks as u64, manifest.len() as u64, xxh3_64(&manifest)];
    let mut file: Vec<u8> =
        b"JOINDEX\0".iter().copied().chain(numbers.into_iter().flat_map(u64::to_le_bytes)).collect();
    file.extend(
        b"binary,codecs,cuts,expressions,functions,key,lists,page,parts,ranks,riders,sharded,times,weights",
    );
    file.resize(BLOCK, 0);
    seal_header(&mut file);
    [file, body, checksums, manifest].concat()
}

/// Replaces some bytes of a file's manifest by as many others.
#[allow(dead_code, reason = "the fuzzer has no use for it")]
pub fn edit_manifest(file: &mut [u8], old: &[u8], new: &[u8]) {
    let start = file.len() - u64::from_le_bytes(file[24..32].try_into().unwrap()) as usize;
    let at = start + file[start..].windows(old.len()).rposition(|bytes| bytes == old).unwrap();
    file[at..][..old.len()].copy_from_slice(new);
    let checksum = xxh3_64(&file[start..]);
    file[32..40].copy_from_slice(&checksum.to_le_bytes());
    seal_header(file);
}

pub fn seal_header(file: &mut [u8]) {
    let checksum = xxh3_64(&file[..248]);
    file[248..256].copy_from_slice(&checksum.to_le_bytes());
}

/// Calls all that reads an index. Errors are fine; a panic or a hang is not. Returns whether it verifies.
pub fn exercise(index: &Index) -> bool {
    let (index, count) = (index.with_hidden_columns(), index.count());
    let positions = [0, 1, count / 3, count / 2, count.saturating_sub(1)];
    let is_sound = index.verify().is_ok();
    let _ = (
        index.info().summary(),
        index.info().order_by(),
        index.inspect().map(|inspection| inspection.to_string()),
    );
    let _ = (
        index.take(&positions),
        index.get_batch(&positions, &mut Rows::default()),
        index.layer_rows(0, 0..9),
        index.layer_rows(1, 3..9),
    );
    let _ = index.take(&positions).map(|batch| index.rank_arrow(&batch));
    let _ = index.histogram(&Bounds::default(), 5).map(|histogram| histogram.to_batch());
    let _ = index.groups(&Bounds::default(), &[]).map(|mut groups| groups.next_batch());
    for plain in [Sampling::of(9, 1), Sampling::fraction(0.2, 1).with_replacement()] {
        for sampling in [plain.clone().per(1), plain.clone().weighted(), plain.weighted().per(1)] {
            let _ = index.sample_of(&sampling, 0..count.min(500)).map(|draws| draws.take(20).count());
        }
    }
    for position in positions {
        let page = position..position.saturating_add(40);
        let (rows, batches): (Vec<_>, Vec<_>) =
            (index.iter(page.clone()).collect(), index.batches(page).collect());
        let row_errors = rows.iter().filter_map(|row| row.as_ref().err());
        let mut errors = row_errors.chain(batches.iter().filter_map(|batch| batch.as_ref().err()));
        // An expression across tables may overflow on a row of a sound file.
        assert!(
            !is_sound || errors.all(|error| error.to_string().starts_with("in ")),
            "a verified index can be read"
        );
        let Ok(Some(row)) = index.get(position) else { continue };
        assert!(
            !is_sound || rows[0].as_ref().is_ok_and(|first| format!("{first:?}") == format!("{row:?}")),
            "get and iter agree"
        );
        let _ = (
            index.rank(&row),
            index.rank_batch([&row, &row], &mut Vec::new()),
            row.iter().map(ToString::to_string).collect::<String>(),
        );
        let _ = index.rank(&row[..index.rank_columns().len()]);
        let place = |key| index.columns().iter().position(|column| column == key);
        let _ = index
            .find(&index.key_columns().iter().filter_map(|key| Some(row[place(key)?])).collect::<Vec<_>>());
        for keys in 1..=row.len().min(3) {
            let mut bounds = Bounds::default();
            bounds.from = row[..keys].to_vec();
            let _ = index.quantile("0.5".parse().unwrap(), &bounds);
        }
    }
    is_sound
}
