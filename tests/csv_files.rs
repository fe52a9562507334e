//! CSV as people save it: the same rows as the clean file, or a message that names the cause.

use std::io::Write;

use joindex::{CsvOptions, ErrorKind, Ragged, Result, Type};

use crate::support::{Sandbox, answers, assert_mentions, types};

const CLEAN: &str =
    "id,name,price,day\n1,Zoë,1.50,2020-01-31\n2,\"a,b\",1234.25,2021-02-03\n3,\"two\nlines\",,2021-12-13\n";
const QUERY: &str = "SELECT id, name, price, day FROM t";
const ROWS: &str = "1,Zoë,1.50,2020-01-31 2,a,b,1234.25,2021-02-03 3,two\nlines,\\N,2021-12-13";

/// The answers and the warnings.
fn read(
    content: impl AsRef<[u8]>,
    query: &str,
    configure: impl FnOnce(&mut CsvOptions),
) -> Result<(String, String)> {
    let (sandbox, mut options) = (Sandbox::new(), CsvOptions::default());
    configure(&mut options);
    sandbox.write("t.csv", content);
    let index = sandbox.try_build(&sandbox.join(query).csv(options))?;
    Ok((answers(&index), sandbox.warnings()))
}

fn delimited(delimiter: &str) -> String {
    CLEAN.replace("a,b", "\0").replace(',', delimiter).replace('\0', "a,b")
}

fn line_ends(end: &str) -> String {
    CLEAN.replace('\n', end).replace(&format!("two{end}"), "two\n")
}

fn dates(spellings: [&str; 3]) -> String {
    ["2020-01-31", "2021-02-03", "2021-12-13"]
        .into_iter()
        .zip(spellings)
        .fold(CLEAN.to_owned(), |text, (iso, spelling)| text.replace(iso, spelling))
}

#[test]
fn ordinary_ways_of_saving_give_the_same_rows() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let gzip = |text: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
    };
    let texts = [
        (CLEAN.to_owned(), ""),
        (format!("\u{feff}{CLEAN}"), ""),
        (line_ends("\r\n"), ""),
        (line_ends("\r"), ""),
        (CLEAN.trim_end().to_owned(), ""),
        (format!("\n{}\n\n", line_ends("\n\n  \n")), ""),
        (line_ends(",\n"), ""),
        (format!("{CLEAN},,,\n,,,\n"), "line 6: left out 2 rows"),
        (delimited(";"), ""),
        (delimited("\t"), ""),
        (delimited("|"), ""),
        (delimited(", "), ""),
        (format!("sep=;\n{}", delimited(";")), ""),
        (delimited(";").replace("1.50", "1,50").replace("1234.25", "1.234,25"), ""),
        (CLEAN.replace("1234.25", "\"1,234.25\""), ""),
        (CLEAN.replace("1.50", " 1.50 ").replace(",,", ",NA,"), ""),
        (CLEAN.replace("id,name,price,day", " ID , Name,PRICE ,\"Day\""), ""),
        (format!("Sales report\n{CLEAN}"), "line 2: this was read as the header"),
        (format!("Sales report,,,\n,,,\n{CLEAN}"), "line 3: this was read as the header"),
        (format!("Report, final\nExported,2024-05-01\n\n{CLEAN}"), "line 4: this was read as the header"),
        (dates(["31/01/2020", "03/02/2021", "13/12/2021"]), ""),
        (dates(["1/31/2020", "2/3/2021", "12/13/2021"]), ""),
        (dates(["31.01.2020", "2021/02/03", "13 Dec 2021"]), ""),
    ];
    let binaries = [
        (utf16(&format!("\u{feff}{}", delimited("\t")), u16::to_le_bytes), ""),
        (utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes), ""),
        (utf16(CLEAN, u16::to_le_bytes), ""),
        (encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(), "line 2: this is not UTF-8…Windows-1252"),
        ([gzip(&CLEAN[..30]), gzip(&CLEAN[30..])].concat(), ""),
        (zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(), ""),
    ];
    for (content, warning) in
        texts.map(|(text, warning)| (text.into_bytes(), warning)).into_iter().chain(binaries)
    {
        let shown = String::from_utf8_lossy(&content).into_owned();
        let (rows, warnings) =
            read(&content, QUERY, |_| {}).unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!((rows.as_str(), warnings.is_empty()), (ROWS, warning.is_empty()), "{shown}\n{warnings}");
        assert_mentions(warnings, warning);
    }
}

#[test]
fn a_guess_that_would_change_values_is_an_error_and_a_flag_settles_it() {
    type Flag = fn(&mut CsvOptions);
    let cases: [(&[u8], &str, Flag, &str); 9] = [
        (
            b"a\n01/01/2020\n01/02/2020\n",
            "line 3, column \"a\"…day or the month first…--date-format",
            |csv| csv.date_format = Some("%d/%m/%Y".into()),
            "2020-01-01 2020-02-01",
        ),
        (
            b"a,b\n\"x\ny\",1\n2\n",
            "line 4…has 1 field, but the header has 2…--ragged pad",
            |csv| csv.ragged = Ragged::Pad,
            "2 x\ny",
        ),
        (b"a,b\n1,2\n3,4,5\n", "line 3…has 3 fields…--ragged skip", |csv| csv.ragged = Ragged::Skip, "1"),
        (b"a,b\n1,2,3\n4,5,6\n", "line 2…has 3 fields", |csv| csv.ragged = Ragged::Skip, ""),
        (
            b"a,b\n1,2\n\"3,4\n5,6\n",
            "line 3: a quote is never closed…--no-quotes",
            |csv| csv.no_quotes = true,
            "\"3 1 5",
        ),
        (b"a,b\n\"x\" y,2\n", "line 2: text follows the quote", |csv| csv.no_quotes = true, "\"x\" y"),
        (
            b"a;b\n1.234;1,5\n",
            "line 2…thousands separator…--decimal-separator",
            |csv| csv.decimal_comma = Some(true),
            "1234",
        ),
        (
            b"a\n\xc3\xa9\n\xe9\n",
            "line 3: this is not valid UTF-8…--encoding",
            |csv| csv.encoding = Some("latin-1".into()),
            "Ã© é",
        ),
        (b"x,y,z\n1,2\na,b\n3,4\n", "no column \"a\"", |csv| csv.skip_rows = Some(2), "3"),
    ];
    for (content, message, flag, rows) in cases {
        assert_mentions(read(content, "SELECT a FROM t", |_| {}).unwrap_err(), message);
        assert_eq!(read(content, "SELECT a FROM t", flag).unwrap().0, rows);
    }
}

#[test]
fn a_column_that_only_stays_text_is_a_warning() {
    let cases = [
        ("a\n1\n2\nabout 3\n", "line 4, column \"a\": \"about 3\" is not a number…--null…--type t.a=text"),
        ("a\n2020-01-01\nsoon\n2020-01-02\n", "line 3…is not a date"),
        ("a,b\n\"1,234\",1\n", "thousands separator…--decimal-separator"),
        ("a\n31/01/24\n", "--date-format"),
        ("a,b\nNA,1\nx,NA\n", "line 2, column \"a\": NA is text here…--null NA"),
        ("a\n1\n\n3\n", "line 3: left out 1 row"),
        ("a;b, c\nx;1,5\n", "';' was taken; --delimiter"),
        ("Sales,,\na,2020,2021\nx,1,2\n", "line 2: this was read as the header"),
        ("1,a2\n1,2\n", ""),
    ];
    for (content, warning) in cases {
        let (_, warnings) =
            read(content, if warning.is_empty() { "FROM t" } else { "SELECT a FROM t" }, |_| {}).unwrap();
        assert_eq!(warnings.is_empty(), warning.is_empty(), "{content}");
        assert_mentions(warnings, warning);
    }
    assert_mentions(read("1,2\n3,4\n", "FROM t", |_| {}).unwrap().1, "--no-header");
    assert_eq!(
        read("1,2\n3,4\n", "SELECT column1 FROM t", |csv| csv.no_header = true).unwrap(),
        ("2 4".into(), String::new())
    );
}

#[test]
fn a_date_format_sets_the_order_for_every_spelling_and_is_never_overruled() {
    let with =
        |format: &str, content: &str| read(content, "FROM t", |csv| csv.date_format = Some(format.into()));
    assert_eq!(
        with("%m/%d/%Y", "a,b\n01.02.2024,1/2/2024 3:04 PM\n").unwrap().0,
        "2024-01-02,2024-01-02 15:04:00"
    );
    assert_eq!(with("%Y%m%d", "a,b\n20240102,7\n").unwrap().0, "2024-01-02,7");
    assert_mentions(
        with("%d/%m/%Y", "a\n01/02/2024\n03/13/2024\n03/04/2024\n").unwrap().1,
        "line 3…is not a date",
    );
    assert_eq!(with("%m/%d/%Y", "a\n01/02/24\n").unwrap().0, "01/02/24");
    assert_mentions(
        with("%Y-%m", "a\n2024-01\n").unwrap_err(),
        "not a strptime format with a year, a month and a day",
    );
}

#[test]
fn the_decimal_comma_of_one_file_is_not_applied_to_another() {
    let sandbox = Sandbox::with(&[("t/de", "a;b x;1,5"), ("t/us", "a,b y,\"1,234\"")]);
    assert_eq!(types(&sandbox.build("FROM t")), "text text");
    assert_mentions(sandbox.warnings(), "--decimal-separator");
}

#[test]
fn types_come_from_whole_columns() {
    let cases = [
        ("7 -12", "integer", "-12 7"),
        ("7 007", "text", "007 7"),
        ("1 2.5 0.125", "decimal(38,3)", "0.125 1.000 2.500"),
        ("1 0.1234567891", "float", "0.1234567891 1.0"),
        ("1 1e3", "float", "1.0 1000.0"),
        ("1 123456789012345678901234567890", "decimal(38,0)", "1 123456789012345678901234567890"),
        ("9007199254740993 1e3", "text", "1e3 9007199254740993"),
        ("TRUE false N/A", "boolean", "false true \\N"),
        ("Nan inf", "text", "Nan inf"),
        ("2020-01-01 2020-01-01T00:00:00.5", "timestamp(6)", "2020-01-01 00:00:00 2020-01-01 00:00:00.5"),
        ("2020-01-01T01:00:00.000000001+01:00", "timestamptz(9)", "2020-01-01 00:00:00.000000001Z"),
    ];
    for (cells, value_type, rows) in cases {
        let index = Sandbox::with(&[("t", &format!("a {cells}"))]).build("FROM t");
        assert_eq!((types(&index).as_str(), answers(&index).as_str()), (value_type, rows));
    }
}

#[test]
fn joined_columns_share_a_type_and_empty_ones_take_any() {
    let sandbox = Sandbox::with(&[("A", "k 7 8"), ("B", "k 007 8"), ("C", "k 8.0"), ("E", "k,pad ,1")]);
    assert_eq!(types(&sandbox.build("SELECT A.k FROM A JOIN B USING (k)")), "text");
    assert_eq!(sandbox.answers("SELECT A.k FROM A JOIN C USING (k)"), "8.0");
    assert_eq!(types(&sandbox.build("SELECT E.k FROM E JOIN A USING (k)")), "integer");
    assert_eq!(sandbox.answers("SELECT k + 1 FROM E WHERE k > DATE '2020-01-01' OR pad = 1"), "\\N");
    let forced = sandbox.join("SELECT k FROM A JOIN B USING (k)").column_type("b.K", Type::Integer);
    assert_eq!(answers(&sandbox.try_build(&forced).unwrap()), "7 8");
    assert_mentions(
        sandbox.try_build(&sandbox.join("FROM A").column_type("A.k", Type::Date)).unwrap_err(),
        "A.csv, line 2, column \"k\"…date",
    );
}

/// Several blocks, with quoted line breaks across their boundaries, and a word only at the very end.
#[test]
fn a_large_file_is_typed_and_located_as_a_whole() {
    let rows: String =
        (0..30_000).map(|row| format!("{row},\"{}\r\n\"\"{row}\"\r\n", "x".repeat(60))).collect();
    let (found, warnings) = read(
        format!("a,b\r\n{rows}last,y\r\n"),
        "SELECT a FROM t WHERE b LIKE '%\"29999' OR b = 'y'",
        |_| {},
    )
    .unwrap();
    assert_eq!(found, "29999 last");
    assert_mentions(warnings, "line 60002, column \"a\": \"last\" is not a number");
}

#[test]
fn globs_folders_and_standard_input_are_tables() {
    let sandbox = Sandbox::new();
    sandbox.write("parts/1.csv", "a,b\n1,x\n");
    sandbox.write("parts/deeper/2.TSV", "B\tA\ny\t2.5\n");
    sandbox.write("parts/_SUCCESS", "");
    assert_eq!(sandbox.answers("FROM parts"), "1.0,x 2.5,y");
    assert_eq!(
        answers(&sandbox.try_build(&sandbox.join("FROM g").table("g", sandbox.path("parts/*.csv"))).unwrap()),
        "1,x"
    );
    sandbox
        .run_with_input(&["build", "piped", "--table", "t=-", "SELECT * FROM t a, t b"], b"n\n1\n2\n")
        .succeeded();
    assert_eq!(sandbox.says("count piped"), "4");
    sandbox.write("parts/3.csv", "a,c\n1,x\n");
    assert_mentions(sandbox.try_build(&sandbox.join("FROM parts")).unwrap_err(), "3.csv has no column \"b\"");
}

#[test]
fn what_is_no_table_says_so() {
    let cases: [(&[u8], &str); 4] = [
        (b"", "is empty"),
        (b"PK\x03\x04....", "workbook"),
        (b"\x7fELF\x02\0\0\0", "not text"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x4b", "cannot read"),
    ];
    for (content, message) in cases {
        let error = read(content, "FROM t", |_| {}).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Source);
        assert_mentions(error, &format!("t.csv…{message}"));
    }
}

#[test]
fn empty_text_and_rows_of_nulls_are_kept_on_request() {
    let mut options = joindex::CsvOptions::default();
    options.keep_empty_text = true;
    for (content, query, expected) in [
        (
            "a,s\n\"x\"\",y\",\"\"\nz,\n,\n",
            "SELECT a, length(s) FROM t ORDER BY rowid",
            "x\",y,0 z,\\N \\N,\\N",
        ),
        (
            "s\r\n\r\n1\r\n\r\n\r\n\"\"\r\n\r\n",
            "SELECT length(s) FROM t ORDER BY rowid",
            "\\N 1 \\N \\N 0 \\N",
        ),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("t.csv", content);
        let index = sandbox.try_build(&sandbox.join(query).csv(options.clone())).unwrap();
        assert_eq!(crate::support::answers(&index), expected);
    }
}
