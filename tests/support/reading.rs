//! What must hold of any index, whatever its query.

use std::collections::HashMap;

use joindex::{Index, Rows, TextBuffer, Value};

use super::{line, lines};

pub fn assert_every_way_of_reading_agrees(index: &Index) {
    let positions: Vec<u128> = (0..index.count()).collect();
    // Compared as text, in which NaN equals itself.
    let rows = lines(index);
    let mut batch = Rows::default();
    index.get_batch(&positions, &mut batch).unwrap();
    assert!(batch.iter().map(line).eq(rows.iter().cloned()));
    for &position in positions.iter().step_by(positions.len() / 50 + 1) {
        assert_eq!(line(&index.get(position).unwrap().unwrap()), rows[position as usize]);
        let (buffer, mut cursor) = (TextBuffer::default(), index.iter(position..));
        for row in [index.get_with(position, &buffer), cursor.next_with(&buffer)] {
            assert_eq!(line(&row.unwrap().unwrap()), rows[position as usize]);
        }
        let page = position as usize..rows.len().min(position as usize + 7);
        assert_eq!(
            index.iter(position..position + 7).map(|row| line(&row.unwrap())).collect::<Vec<_>>(),
            rows[page.clone()]
        );
        assert_eq!(
            index.batches(position..position + 7).next().unwrap().unwrap(),
            index.take(&positions[page]).unwrap()
        );
    }
    assert_eq!(index.get(index.count()).unwrap(), None);
    assert_eq!(index.rank_arrow(&index.take(&positions).unwrap()).unwrap(), first_positions(index));
}

fn first_positions(index: &Index) -> Vec<Option<u128>> {
    let mut first = HashMap::new();
    lines(index)
        .into_iter()
        .zip(0..)
        .map(|(line, position)| Some(*first.entry(line).or_insert(position)))
        .collect()
}

pub fn assert_rank_inverts_get(index: &Index) {
    fn needed<'a>(index: &Index, row: &[Value<'a>]) -> Vec<Value<'a>> {
        index
            .columns()
            .iter()
            .zip(row)
            .filter(|(column, _)| index.rank_columns().contains(column))
            .map(|(_, &value)| value)
            .collect()
    }
    let mut rows: Vec<Vec<Value<'_>>> = index.iter(..).map(|row| needed(index, &row.unwrap())).collect();
    let known: HashMap<String, Option<u128>> =
        rows.iter().map(|row| line(row)).zip(first_positions(index)).collect();
    // Halves of two answers may or may not make a third.
    let crossed: Vec<_> = rows
        .iter()
        .zip(rows.iter().rev())
        .map(|(a, b)| [&a[..a.len() / 2], &b[b.len() / 2..]].concat())
        .collect();
    rows.extend(crossed);
    let expected: Vec<Option<u128>> =
        rows.iter().map(|row| known.get(&line(row)).copied().flatten()).collect();
    let mut positions = Vec::new();
    index.rank_batch(&rows, &mut positions).unwrap();
    assert_eq!(positions, expected);
    assert_eq!(rows.iter().map(|row| index.rank(row).unwrap()).collect::<Vec<_>>(), expected);
}
