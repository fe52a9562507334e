//! Times the library's reads of one index beside a flat array, and prints nanoseconds as JSON.
//!
//! usage: access INDEX_FILE            every measure, as the median of interleaved rounds
//!        access INDEX_FILE MEASURE…   only these
//!        access INDEX_FILE RANKS      only that many ranks, marked off for a tracer of memory accesses

use std::{collections::BTreeMap, hint::black_box, time::Instant};

use joindex::{Index, Result, Row, Rows, Sample, Value, arrow_array::Array};

const ROUNDS: usize = 9;
const LOOKUPS: usize = 300_000;
const BATCH: usize = 1024;
const PAGE: u128 = 20;
const TAKEN: usize = 1_000_000;
const RANGE: u128 = 6_000_000;
/// 120 MB.
const FLAT_ROWS: usize = 6_000_000;

type FlatRow = [u32; 5];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let Some(path) = arguments.first() else {
        eprintln!("this is one part of the benchmark; tools/bench/run runs all of it");
        return Ok(());
    };
    let index = Index::open(path)?.with_hidden_columns();
    if let Some(ranks) = arguments.get(1).and_then(|ranks| ranks.parse().ok()) {
        return mark_ranks(&index, ranks);
    }
    let positions: Vec<u128> = Sample::new(0..index.count(), 1).take(TAKEN).collect();
    let lookups = &positions[..LOOKUPS.min(positions.len())];
    let mut answers = Rows::default();
    index.get_batch(lookups, &mut answers)?;

    let arrow_answers = lookups.chunks(BATCH).map(|some| index.take(some)).collect::<Result<Vec<_>>>()?;
    let key_places: Vec<usize> = index
        .key_columns()
        .iter()
        .filter_map(|key| index.columns().iter().position(|own| own == key))
        .collect();
    let keys: Vec<Value<'_>> = answers.iter().flat_map(|row| key_places.iter().map(|&at| row[at])).collect();

    let flat: Vec<FlatRow> = (0..FLAT_ROWS as u32).map(|row| [row; 5]).collect();
    let flat_rows: Vec<usize> =
        Sample::new(0..FLAT_ROWS as u128, 1).take(TAKEN).map(|row| row as usize).collect();
    let range =
        index.count() / 2 - RANGE.min(index.count()) / 2..index.count() / 2 + RANGE.min(index.count()) / 2;
    let range_bytes = index
        .batches(range.clone())
        .map(|batch| Ok(batch?.columns().iter().map(data_bytes).sum::<usize>()))
        .sum::<Result<usize>>()?;
    let source = vec![1u8; range_bytes];
    let mut target = vec![2u8; range_bytes];
    let range_rows = (range.end - range.start) as usize;

    let mut times: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for _ in 0..ROUNDS {
        let mut time = |name, items: usize, work: &mut dyn FnMut() -> Result<()>| {
            if arguments.len() > 1 && !arguments[1..].iter().any(|wanted| wanted == name) {
                return Ok(());
            }
            let started = Instant::now();
            work().map(|()| {
                times.entry(name).or_default().push(started.elapsed().as_secs_f64() * 1e9 / items as f64)
            })
        };
        if !key_places.is_empty() {
            time("find", lookups.len(), &mut || {
                one_after_another(lookups.len(), |at| {
                    Ok(index.find(&keys[at * key_places.len()..][..key_places.len()])?.unwrap_or(0) as u64)
                })
            })?;
        }
        time("flat_dependent", LOOKUPS, &mut || {
            one_after_another(LOOKUPS, |at| Ok(flat[flat_rows[at]][4].into()))
        })?;
        time("flat_overlapped", TAKEN, &mut || read_flat_in_batches(&flat, &flat_rows))?;
        time("get", lookups.len(), &mut || get_one_by_one(&index, lookups))?;
        time("rank", lookups.len(), &mut || rank_one_by_one(&index, &answers))?;
        time("page", lookups.len() / 10, &mut || read_pages(&index, &lookups[..lookups.len() / 10]))?;
        time("get_batch", positions.len(), &mut || get_in_batches(&index, &positions))?;
        time("rank_batch", lookups.len(), &mut || rank_in_batches(&index, &answers))?;
        time("take", positions.len(), &mut || index.take(&positions).map(drop))?;
        time("take_batch", positions.len(), &mut || {
            positions.chunks(BATCH).try_for_each(|some| index.take(some).map(drop))
        })?;
        time("rank_arrow", lookups.len(), &mut || {
            arrow_answers.iter().try_for_each(|batch| index.rank_arrow(batch).map(drop))
        })?;
        time("get_two_threads", lookups.len(), &mut || {
            let (first, second) = lookups.split_at(lookups.len() / 2);
            std::thread::scope(|scope| {
                let other = scope.spawn(|| get_one_by_one(&index, first));
                get_one_by_one(&index, second).and(other.join().expect("the other thread does not panic"))
            })
        })?;
        time("range", range_rows, &mut || {
            index.batches(range.clone()).try_for_each(|batch| batch.map(drop))
        })?;
        time("copy", range_rows, &mut || {
            black_box(&mut target).copy_from_slice(&source);
            Ok(())
        })?;
    }
    let median = |mut times: Vec<f64>| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1;
    println!(
        "{}",
        serde_json::json!(
            times.into_iter().map(|(name, times)| (name, median(times))).collect::<BTreeMap<_, _>>()
        )
    );
    Ok(())
}

/// Prints where files are mapped, and then a line after each rank.
fn mark_ranks(index: &Index, ranks: usize) -> Result<()> {
    let mut answers = Rows::default();
    index.get_batch(&Sample::new(0..index.count(), 1).take(ranks).collect::<Vec<_>>(), &mut answers)?;
    // The first touch of a block reads all of it, for its checksum.
    rank_one_by_one(index, &answers)?;
    eprint!("{}", std::fs::read_to_string("/proc/self/maps").unwrap_or_default());
    answers.iter().try_for_each(|answer| index.rank(answer).map(|_| eprintln!("ranked")))
}

fn data_bytes(array: &impl Array) -> usize {
    array.to_data().buffers().iter().map(|buffer| buffer.len()).sum()
}

/// Makes each lookup wait for the result of the one before, so that what is timed is latency.
fn one_after_another(len: usize, mut lookup: impl FnMut(usize) -> Result<u64>) -> Result<()> {
    let zero = black_box(0);
    let mut last = 0;
    for at in 0..len {
        last = lookup(at + (last & zero) as usize)?;
    }
    black_box(last);
    Ok(())
}

fn get_one_by_one(index: &Index, positions: &[u128]) -> Result<()> {
    let mut row = Row::default();
    one_after_another(positions.len(), |at| {
        index.get_into(positions[at], &mut row)?;
        let number = |value: &Value<'_>| match *value {
            Value::Integer(integer) => integer as u64,
            Value::Text(text) => text.len() as u64,
            _ => 0,
        };
        Ok(row.iter().map(number).fold(0, u64::wrapping_add))
    })
}

fn rank_one_by_one(index: &Index, answers: &Rows<'_>) -> Result<()> {
    one_after_another(answers.len(), |at| {
        Ok(index.rank(answers.get(at).unwrap_or_default())?.unwrap_or(0) as u64)
    })
}

fn read_pages(index: &Index, starts: &[u128]) -> Result<()> {
    let mut row = Row::default();
    for &start in starts {
        let mut page = index.iter(start..start + PAGE);
        while page.next_into(black_box(&mut row))? {}
    }
    Ok(())
}

fn read_flat_in_batches(flat: &[FlatRow], rows: &[usize]) -> Result<()> {
    let mut batch = Vec::with_capacity(BATCH);
    for rows in rows.chunks(BATCH) {
        batch.clear();
        batch.extend(rows.iter().map(|&row| flat[row]));
        black_box(&batch);
    }
    Ok(())
}

fn get_in_batches(index: &Index, positions: &[u128]) -> Result<()> {
    let mut rows = Rows::default();
    positions.chunks(BATCH).try_for_each(|positions| index.get_batch(positions, black_box(&mut rows)))
}

fn rank_in_batches(index: &Index, answers: &Rows<'_>) -> Result<()> {
    let mut rows = answers.iter();
    let mut positions = Vec::new();
    while rows.len() > 0 {
        index.rank_batch(rows.by_ref().take(BATCH), black_box(&mut positions))?;
    }
    Ok(())
}
