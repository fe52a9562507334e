//! The first sheet of an xlsx workbook.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Cursor,
    sync::LazyLock,
};

use calamine::{Data, DataRef, ExcelDateTime, Reader, Xlsx, XlsxError};
use regex::Regex;

use super::{
    CsvOptions,
    cells::{Cell, CellTable},
    header::{Row, column_names, header_and_data},
    stream::decoding,
};
use crate::{
    base::{
        error::Result,
        text::{counted, quoted},
        work::{limits, observer::Observer},
    },
    value::{Ticks, TimeUnit, Timestamp, Value, calendar::days_since_epoch, expr::datum::Datum},
};

const ROWS_TO_JUDGE_A_HEADER: usize = 100;
const MILLISECONDS_A_DAY: i64 = 86_400_000;

type Book = Xlsx<Cursor<Vec<u8>>>;
/// A row and a column, from 0.
type Place = (u32, u32);

#[derive(Default)]
struct Sheet {
    /// The rows that have something in them, each with its cells by column.
    rows: BTreeMap<u32, Vec<(u32, Cell)>>,
    /// The cells that hold an error, such as `#N/A`.
    errors: BTreeSet<Place>,
    /// The cells whose formula has no result.
    uncomputed: BTreeSet<Place>,
}

pub(super) fn read(
    label: &str,
    content: Vec<u8>,
    options: &CsvOptions,
    observer: &dyn Observer,
) -> Result<CellTable> {
    let mut book = decoding(label, "a workbook", || Xlsx::new(Cursor::new(content)))?;
    let names = book.sheet_names();
    let first = names.first().cloned().unwrap_or_default();
    if names.len() > 1 {
        observer.warn(&format!(
            "{label}: of its {} sheets, only the first, {}, was read",
            names.len(),
            quoted(&first)
        ));
    }
    let sheet = decoding(label, "a workbook", || Sheet::read(&mut book, &first))?;
    for (places, what) in [
        (&sheet.errors, "an error such as #N/A"),
        (
            &sheet.uncomputed,
            "a formula that was never computed, as it is when a spreadsheet program saves the file,",
        ),
    ] {
        if let Some((row, _)) = places.first() {
            let cells = counted(places.len() as u128, "cell");
            observer.warn(&format!(
                "{label}, row {}: {what} was read as NULL, here and in {cells} in all",
                u64::from(*row) + 1
            ));
        }
    }
    sheet.into_table(label, options, observer)
}

impl Sheet {
    fn read(book: &mut Book, name: &str) -> Result<Self, XlsxError> {
        let mut sheet = Self::default();
        let mut empty = BTreeSet::new();
        let mut reader = book.worksheet_cells_reader(name)?;
        let formats = reader.styles().iter().map(|style| style.number_format.as_ref());
        let shows_a_number: Vec<bool> =
            formats.map(|format| format.is_some_and(|format| is_of_a_number(&format.format_code))).collect();
        while let Some((cell, style)) = reader.next_cell_with_style_id()? {
            let place @ (row, column) = cell.get_position();
            let value = match cell.get_value() {
                DataRef::Empty => {
                    empty.insert(place);
                    continue;
                }
                DataRef::Error(_) => {
                    sheet.errors.insert(place);
                    Cell::NULL
                }
                DataRef::DateTime(serial) if shows_a_number.get(style) == Some(&true) => {
                    number(serial.as_f64())
                }
                other => value_of(other.clone().into()),
            };
            sheet.rows.entry(row).or_default().push((column, value));
        }
        drop(reader);
        if !empty.is_empty() {
            let mut reader = book.worksheet_cells_reader(name)?;
            while let Some(cell) = reader.next_cell_with_formula_metadata()? {
                if cell.formula.is_some() && empty.contains(&cell.pos) {
                    sheet.uncomputed.insert(cell.pos);
                    sheet.rows.entry(cell.pos.0).or_default().push((cell.pos.1, Cell::NULL));
                }
            }
        }
        Ok(sheet)
    }

    fn into_table(mut self, label: &str, options: &CsvOptions, observer: &dyn Observer) -> Result<CellTable> {
        let mut table = CellTable::new(label, options);
        let columns = || self.rows.values().flatten().map(|&(column, _)| column as usize);
        let (Some(left), Some(right)) = (columns().min(), columns().max()) else { return Ok(table) };
        let width = right - left + 1;
        limits::TABLE_COLUMNS.check(width)?;
        self.rows.retain(|&row, _| row as usize >= options.skip_rows.unwrap_or(0));
        let spelled = |(&row, cells): (&u32, &Vec<(u32, Cell)>)| {
            let mut fields = vec![String::new(); width];
            for (column, cell) in cells.iter().filter(|(_, cell)| !cell.value().is_null()) {
                fields[*column as usize - left] = cell.value().to_string();
            }
            Row { fields, line: row.into(), end_line: u64::from(row) + 1 }
        };
        let top: Vec<Row> = self.rows.iter().take(ROWS_TO_JUDGE_A_HEADER).map(spelled).collect();
        let place = |row: &Row| format!("{label}, row {}", row.line + 1);
        let (names, first_row) = if options.has_header() && !top.is_empty() {
            let (header, _) = header_and_data(&top, options, false, place, observer);
            (
                column_names(&header.fields, &place(header), |name, _| name.to_owned(), observer),
                header.end_line,
            )
        } else {
            ((0..width).map(|at| format!("column{at}")).collect(), 0)
        };
        for name in names {
            table.add_column(name)?;
        }
        for (row, cells) in self.rows.into_iter().filter(|&(row, _)| u64::from(row) >= first_row) {
            table.add_row(
                u64::from(row) + 1,
                cells.into_iter().map(|(column, cell)| (column as usize - left, cell)),
            )?;
        }
        Ok(table)
    }
}

/// Whether a format is that of a number. calamine takes one with bare letters, such as `#,##0.00 EUR`, for that of a date.
fn is_of_a_number(format: &str) -> bool {
    static NO_PLACES: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#""[^"]*"|[\\_*].|\[[^\]]*\]([.,]0+)?|[sS][.,]0+"#).expect("the pattern is valid")
    });
    let bare = NO_PLACES.replace_all(format, "").to_lowercase();
    bare.contains(['0', '#', '?']) || bare.contains("general")
}

fn value_of(cell: Data) -> Cell {
    match cell {
        Data::String(text) if text.is_empty() => Cell::NULL,
        Data::String(text) => Datum::Text(text),
        Data::Bool(boolean) => boolean.into(),
        Data::Int(integer) => integer.into(),
        Data::Float(float) => number(float),
        Data::DateTime(serial) => time(serial),
        other => Datum::Text(other.to_string()),
    }
}

fn number(float: f64) -> Cell {
    /// A workbook holds every number as a float, which is exact for integers up to this.
    const LARGEST_INTEGER: f64 = (1u64 << 53) as f64;
    if float.fract() == 0.0 && float.abs() <= LARGEST_INTEGER { (float as i64).into() } else { float.into() }
}

/// `serial` counts days.
fn time(serial: ExcelDateTime) -> Cell {
    /// The day after 9999-12-31.
    const END_OF_DATES: f64 = 2_958_466.0;
    let days = serial.as_f64();
    let length = |unit: TimeUnit, a_day: i64| Ticks::new((days * a_day as f64).round() as i64, unit);
    if !(-END_OF_DATES..END_OF_DATES).contains(&days) {
        return number(days);
    }
    if serial.is_duration() {
        return Value::Duration(length(TimeUnit::Millisecond, MILLISECONDS_A_DAY)).into();
    }
    // As in CSV, a time of day is text unless `--type` says otherwise.
    if days < 1.0 {
        return Datum::Text(length(TimeUnit::Second, MILLISECONDS_A_DAY / 1000).to_string());
    }
    let (year, month, day, hour, minute, second, milli) = serial.to_ymd_hms_milli();
    let time =
        ((i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second)) * 1000 + i64::from(milli);
    match days_since_epoch(year.into(), month.into(), day.into()) {
        Some(days) if time == 0 => Value::Date(days as i32).into(),
        Some(days) => {
            let microseconds = (days * MILLISECONDS_A_DAY + time) * 1000;
            Value::Timestamp(Timestamp::new(microseconds, TimeUnit::Microsecond, false)).into()
        }
        // Spreadsheets have a February 29 in 1900.
        None => Datum::Text(format!("{year:04}-{month:02}-{day:02}")),
    }
}
