//! Files that are not plain CSV, Parquet or Arrow, and folders of several kinds.

use std::{
    fs,
    io::{Cursor, Write},
    sync::Arc,
};

use joindex::arrow_array::{types::*, *};
use parquet::arrow::ArrowWriter;

use crate::support::{Sandbox, assert_mentions};

pub const ALL: &str = "SELECT * FROM t ORDER BY ALL";

pub fn holding(files: &[(&str, &[u8])]) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, content) in files {
        fs::create_dir_all(sandbox.path(name).parent().unwrap()).unwrap();
        sandbox.write(name, content);
    }
    sandbox
}

pub fn refusal(sandbox: &Sandbox) -> joindex::Error {
    sandbox.try_build(&sandbox.join(ALL)).unwrap_err()
}

pub fn zipped(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn parquet(columns: Vec<(&str, ArrayRef)>) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn stream(values: ArrayRef) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter([("k", values)]).unwrap();
    let mut writer = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn integers(values: &[i32]) -> ArrayRef {
    Arc::new(Int32Array::from(values.to_vec()))
}

#[test]
fn text_of_other_layouts_reads_as_it_comes() {
    for (name, content, query, expected, warning) in [
        ("t.tbl", "0|north|\n1|south|\n", ALL, "0,north 1,south", ""),
        ("t.txt", "# A graph\n# Nodes: 3\n1\t2\n# more\n2\t3\n", ALL, "1,2 2,3", ""),
        ("t.txt", "# A graph\n# From\tTo\n1\t2\n", "SELECT \"To\" FROM t", "2", ""),
        ("t.edges", "% sym\r\n 1  2\r\n10 3 \r\n", ALL, "1,2 10,3", ""),
        ("t.txt", "a b\n1 2\n10   3\n", "SELECT b FROM t ORDER BY a", "2 3", ""),
        ("t.csv", "full name\nAnn Lee\n", "SELECT \"full name\" FROM t", "Ann Lee", ""),
        ("t.csv", "#id,n\n1,2\n", "SELECT \"#id\" FROM t", "1", ""),
        ("t.dat", "id::title\n1::Heat, The\n2::Up\n", ALL, "1,Heat, The 2,Up", ""),
        ("t.csv", "k,s\n1,\"say \\\"hi\\\", ok\"\n", ALL, "1,say \"hi\", ok", ""),
        ("t.csv", "k,s\n1,\"C:\\\"\n2,\"b\"\n", ALL, "1,C:\\ 2,b", ""),
        ("t.csv", "land,2019\nA,5\n", ALL, "A,5", ""),
        ("t.csv", "0,north\n1,south\n", ALL, "1,south", "line 1…--no-header"),
        ("t.tsv", "k\ts\n1\t\"open\n2\t12\"\n", "SELECT k FROM t", "1", "line 2…--no-quotes"),
        (
            "t.csv",
            "k;x\na;1.000\nb;750\n",
            "SELECT x FROM t ORDER BY k",
            "1.000 750.000",
            "--decimal-separator",
        ),
        (
            "t.csv",
            "k,n\na,\"675,647\"\nb,\"715,522\"\n",
            "SELECT k FROM t WHERE n > 700000",
            "b",
            "thousands",
        ),
        ("t.csv", "k,gone\n1,t\n2,f\n", "SELECT k FROM t WHERE NOT gone", "2", ""),
        ("t.csv", "k,gone\n1,t\n2,f\n", "SELECT k FROM t WHERE gone = 'false'", "2", ""),
        ("t.csv", "k,grade\n1,t\n2,f\n", "SELECT grade FROM t WHERE grade = 'f'", "f", ""),
        ("t.csv", "at\n9:30\n10:15\n", ALL, "10:15 9:30", "--type t.at=time"),
        ("t.csv", "at\n09:30\n10:15\n", ALL, "09:30 10:15", ""),
        ("t.csv", "k, s\n1, a\n2,\"b, c\"\n", ALL, "1,a 2,b, c", ""),
        ("t.csv", "k,s\n1,a\n2, b \n", ALL, "1,a 2, b ", "line 3…spaces…trim()"),
        ("t.csv", "p\n10%\n9%\n", ALL, "10% 9%", "--type t.p=decimal"),
        ("t.csv", "n\n10\nn/a\n9\n", ALL, "9 10 \\N", ""),
        ("t.jsonl", "{\"k\": 1, \"s\": \"\"}\n{\"x\": [1], \"k\": 2.5}\n", ALL, "1.0,,\\N 2.5,\\N,[1]", ""),
        ("t.json", "[\n {\n  \"k\": \"007\"\n }\n]\n", ALL, "007", ""),
    ] {
        let sandbox = holding(&[(name, content.as_bytes())]);
        assert_eq!(sandbox.answers(query), expected, "{content}");
        let warnings = sandbox.warnings();
        assert_eq!(warnings.is_empty(), warning.is_empty(), "{content}: {warnings}");
        assert_mentions(warnings, warning);
    }
}

#[test]
fn flags_apply_to_one_table_and_mend_units() {
    let sandbox = holding(&[("t.csv", b"0~~($1,200.50)\n1~~$9\n"), ("u.csv", b"k,v\n0,7\n1,8\n")]);
    let query = ["query", "SELECT p, v FROM t JOIN u USING (k) ORDER BY p", "--data", "."];
    let run = |flags: &[&str]| sandbox.run(&[&query, flags].concat());
    let flags = ["--columns", "t=k,p", "--csv", "t.delimiter=~~", "--type", "t.p=decimal(9,2)"];
    assert_eq!(run(&flags).succeeded(), "p,v\n-1200.50,7\n9.00,8\n");
    run(&["--columns", "t=k,p,q", "--csv", "t.delimiter=~~"])
        .failed(2, "has 2 columns, but --columns names 3");
    run(&["--csv", "t.no-heder"]).failed(2, "no-heder");
    run(&[&flags[..], &["--csv", "w.no-header"]].concat()).failed(2, "names no table");
}

#[test]
fn a_date_format_shifts_no_day_drops_no_zone_and_mixes_no_orders() {
    let read = |cells: &str, format: &str| {
        let sandbox = holding(&[("t.csv", format!("d\n{cells}\n").as_bytes())]);
        sandbox.run(&["query", ALL, "--data", ".", "--date-format", format])
    };
    assert_eq!(read("2016-07-01+02:00", "%Y-%m-%d%:z").succeeded(), "d\n2016-07-01\n");
    read("2016-07-01 12:00 Asia/Tokyo", "%Y-%m-%d %H:%M %Q").failed(2, "line 2…names a time zone");
    read("2016-07-25\n2016-08-01", "%Y-%d-%m").failed(2, "line 2…does not fit");
}

#[test]
fn the_options_of_an_earlier_build_are_still_up_to_date() {
    let sandbox = Sandbox::paper();
    let file = fs::read(sandbox.build("FROM R").path()).unwrap();
    let released = "[] None CsvOptions { nulls: [], delimiter: None, no_header: false, skip_rows: None, encoding: None, \
                    date_format: None, decimal_comma: None, no_quotes: false, ragged: Error } []";
    let stored = [&(released.len() as u64).to_le_bytes(), released.as_bytes()].concat();
    assert!(file.windows(stored.len()).any(|window| window == stored));
}

#[test]
fn packed_files_are_unpacked() {
    let text = b"k\n1\n";
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let mut xz = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    let mut long = zstd::Encoder::new(Vec::new(), 1).unwrap();
    long.window_log(28).unwrap();
    [&mut bzip2 as &mut dyn Write, &mut gzip, &mut xz, &mut long]
        .into_iter()
        .for_each(|packer| packer.write_all(text).unwrap());
    for (name, content) in [
        ("t.csv.bz2", bzip2.finish().unwrap()),
        ("t.csv.xz", xz.finish().unwrap()),
        ("t.csv.zst", long.finish().unwrap()),
        ("t.zip.zst", zstd::encode_all(&zipped(&[("t.csv", "k\n1\n")])[..], 1).unwrap()),
        ("t.csv.gz", [gzip.finish().unwrap(), vec![0; 20_000]].concat()),
        ("t.zip", zipped(&[("__MACOSX/._t.csv", "?"), ("t.csv", "k\n1\n")])),
    ] {
        assert_eq!(holding(&[(name, &content)]).answers(ALL), "1", "{name}");
    }
    assert_mentions(
        refusal(&holding(&[("t.zip", &zipped(&[("a.csv", "k"), ("b.csv", "k")]))])),
        "2 files (a.csv, b.csv)",
    );
}

#[test]
fn other_formats_are_named() {
    for (content, name) in [
        (&b"ORC\x0a\x03\0"[..], "ORC"),
        (b"SQLite format 3\0", "SQLite"),
        (b"12345678DUCK\0", "DuckDB"),
        (b"Obj\x01", "Avro"),
    ] {
        assert_mentions(refusal(&holding(&[("t.txt", content)])), name);
    }
    assert_eq!(holding(&[("t.csv", b"ORCID\n1\n")]).answers(ALL), "1");
}

#[test]
fn partitions_and_later_files_add_columns() {
    let (old, new) =
        (parquet(vec![("k", integers(&[1]))]), parquet(vec![("x", integers(&[9])), ("k", integers(&[2]))]));
    let sandbox = holding(&[
        ("t/year=2023/city=New%20York/a.parquet", &old),
        ("t/year=2024/city=__HIVE_DEFAULT_PARTITION__/a.parquet", &new),
        ("t/_SUCCESS", b""),
        ("u/month=01/a.csv", b"k\n1\n"),
        ("u/more.orc", b""),
    ]);
    assert_eq!(sandbox.answers(ALL), "1,\\N,2023,New York 2,9,2024,\\N");
    assert_eq!(sandbox.answers("SELECT k FROM t WHERE year > 2023"), "2");
    assert_eq!(sandbox.answers("Q(k) :- t(k) ORDER BY k"), "1 2");
    assert_eq!(sandbox.warnings(), "");
    assert_eq!(sandbox.answers("SELECT month + 1 FROM u"), "2");
    assert_mentions(sandbox.warnings(), "left out 1 file…more.orc");
}

#[test]
fn a_partition_called_null_leaves_the_others_numbers() {
    let sandbox =
        holding(&["t/p=10/a.csv", "t/p=9/a.csv", "t/p=NULL/a.csv"].map(|name| (name, &b"k\n1\n"[..])));
    assert_eq!(sandbox.answers("SELECT p FROM t ORDER BY p"), "9 10 \\N");
}

#[test]
fn a_table_with_a_log_is_refused_by_name() {
    for (log, name) in [
        ("t/_delta_log/0.json", "Delta"),
        ("t/.hoodie/x", "Hudi"),
        ("t/metadata/v1.metadata.json", "Iceberg"),
        ("t/_spark_metadata/0", "_spark_metadata"),
    ] {
        assert_mentions(
            refusal(&holding(&[("t/data/a.csv", b"k\n1\n"), (log, b"{}")])),
            &format!("{name}…in Python"),
        );
    }
}

#[cfg(unix)]
#[test]
fn a_table_with_a_log_is_refused_from_within_and_through_a_link() {
    let sandbox = holding(&[("lake/p=1/a.csv", b"k\n1\n"), ("lake/_delta_log/0.json", b"{}")]);
    std::os::unix::fs::symlink("lake/p=1", sandbox.path("t")).unwrap();
    assert_mentions(refusal(&sandbox), "Delta");
    let from_within =
        sandbox.command(&["query", "FROM '*.csv'"]).current_dir(sandbox.path("lake/p=1")).output();
    crate::support::Output::from(from_within.unwrap()).failed(2, "Delta");
}

#[test]
fn no_row_of_a_typed_file_is_lost() {
    let two = [stream(integers(&[1])), stream(integers(&[2]))].concat();
    assert_eq!(holding(&[("t.arrow", &two)]).answers(ALL), "1 2");
    let runs = RunArray::<Int32Type>::try_new(
        &Int32Array::from(vec![2, 3]),
        &StringArray::from(vec![Some("a"), None]),
    );
    assert_eq!(holding(&[("t.arrow", &stream(Arc::new(runs.unwrap())))]).answers(ALL), "a a \\N");
    let truths =
        DictionaryArray::new(Int8Array::from(vec![1, 0]), Arc::new(BooleanArray::from(vec![true, false])));
    assert_eq!(holding(&[("t.parquet", &parquet(vec![("k", Arc::new(truths))]))]).answers(ALL), "false true");

    let mut file = parquet(vec![("k", integers(&[1, 2, 3]))]);
    let count = file.windows(4).position(|bytes| bytes == b"\x16\x06\x19\x1c").unwrap() + 1;
    file[count] = 0;
    assert_mentions(refusal(&holding(&[("t.parquet", &file)])), "footer counts 0 rows, but its row groups 3");
}

#[test]
fn the_fields_of_a_struct_are_columns_that_a_star_leaves_out() {
    let of = |name: &str, field: ArrayRef, is_valid: Vec<bool>| -> ArrayRef {
        let fields = vec![joindex::arrow_schema::Field::new(name, field.data_type().clone(), true)];
        Arc::new(StructArray::new(fields.into(), vec![field], Some(is_valid.into())))
    };
    let nested = of("inner", of("x", integers(&[5, 6]), vec![true, true]), vec![true, false]);
    let file = parquet(vec![("k", integers(&[1, 2])), ("s", nested.clone())]);
    let sandbox = holding(&[("t.parquet", &file), ("u.arrow", &stream(nested))]);
    assert_eq!(sandbox.answers("SELECT s.inner.x, t.s.inner.x + k FROM t ORDER BY k"), "5,6 \\N,\\N");
    assert_eq!(sandbox.answers("SELECT k.inner.x FROM u ORDER BY 1"), "5 \\N");
    assert_eq!(sandbox.answers("SELECT * EXCLUDE (s) FROM t ORDER BY k"), "1 2");
    assert_eq!(sandbox.answers("Q(k) :- t(k, _) ORDER BY k"), "1 2");
    assert_mentions(refusal(&sandbox), "read by its fields");
}

#[test]
fn times_and_durations_sort_compare_and_keep_their_arrow_types() {
    let at: ArrayRef = Arc::new(Time32MillisecondArray::from(vec![Some(36_001_500), Some(32_400_000), None]));
    let took: ArrayRef = Arc::new(DurationSecondArray::from(vec![108_000, 5, -60]));
    let sandbox = holding(&[
        ("t.parquet", &parquet(vec![("at", at.clone()), ("took", took.clone())])),
        ("u.csv", b"t\n9:00\n"),
    ]);
    let index = sandbox.build("SELECT t.at, took FROM t ORDER BY took DESC");
    assert_eq!(crate::support::answers(&index), "10:00:01.5,30:00:00 09:00:00,00:00:05 \\N,-00:01:00");
    assert_eq!(index.batches(..).next().unwrap().unwrap().columns(), [at, took]);
    assert_eq!(index.rank(&index.get(1).unwrap().unwrap()).unwrap(), Some(1));
    assert!(fs::read(index.path()).unwrap()[40..].starts_with(b"times\0"));
    assert_mentions(sandbox.says("get q 0 --format jsonl"), r#""took":"30:00:00""#);
    assert_eq!(
        sandbox.answers("SELECT max(took) FROM t WHERE t.at < TIME '10:00' AND took < '1:00'"),
        "00:00:05"
    );
    assert_eq!(sandbox.answers("SELECT took FROM t JOIN u ON t.at = CAST(u.t AS TIME)"), "00:00:05");
    assert_eq!(sandbox.answers("SELECT CAST(TIMESTAMP '1969-12-31 23:00:00' AS TIME)"), "23:00:00");
}

#[test]
fn a_type_that_arrow_cannot_make_is_an_error() {
    use joindex::arrow_schema::{DataType, Field, Schema};
    let field = |data_type| Arc::new(Field::new("k", data_type, false));
    let runs = DataType::RunEndEncoded(field(DataType::UInt16), field(DataType::Utf8));
    let writer = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &Schema::new([field(runs)])).unwrap();
    assert_mentions(refusal(&holding(&[("t.arrow", &writer.into_inner().unwrap())])), "cannot read…as Arrow");
}

#[test]
fn a_big_endian_stream_is_refused() {
    let mut builder = flatbuffers::FlatBufferBuilder::new();
    let fields = builder.create_vector::<flatbuffers::WIPOffset<arrow_ipc::Field<'_>>>(&[]);
    let schema = arrow_ipc::SchemaArgs {
        endianness: arrow_ipc::Endianness::Big,
        fields: Some(fields),
        ..Default::default()
    };
    let header = Some(arrow_ipc::Schema::create(&mut builder, &schema).as_union_value());
    let message = arrow_ipc::MessageArgs {
        header_type: arrow_ipc::MessageHeader::Schema,
        header,
        ..Default::default()
    };
    let message = arrow_ipc::Message::create(&mut builder, &message);
    builder.finish(message, None);
    let message = builder.finished_data();
    let stream = [&[0xff; 4][..], &(message.len() as u32).to_le_bytes(), message].concat();
    assert_mentions(refusal(&holding(&[("t.arrow", &stream)])), "big-endian");
}

#[test]
fn flags_for_one_table_ignore_the_case_of_a_path() {
    let sandbox = holding(&[("Edges.csv", b"1,2\n")]);
    let words = ["query", "SELECT b FROM 'Edges.csv'", "--columns", "edges=a,b"];
    assert_eq!(sandbox.run(&words).succeeded(), "b\n2\n");
}

#[test]
fn a_numeric_of_postgresql_is_an_exact_number() {
    let opaque = [
        ("ARROW:extension:name", "arrow.opaque"),
        ("ARROW:extension:metadata", r#"{"type_name": "numeric", "vendor_name": "PostgreSQL"}"#),
    ];
    for metadata in [&opaque[..], &[("ADBC:postgresql:typname", "numeric")]] {
        let metadata: std::collections::HashMap<_, _> =
            metadata.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
        let field = joindex::arrow_schema::Field::new("n", joindex::arrow_schema::DataType::Utf8, true);
        let schema = Arc::new(joindex::arrow_schema::Schema::new(vec![field.with_metadata(metadata)]));
        let numerals = Arc::new(StringArray::from(vec!["100", "9.5", "0.33333333333333333333"]));
        let rows = RecordBatch::try_new(schema.clone(), vec![numerals]).unwrap();
        let index = joindex::Join::new(ALL).arrow_table("t", schema, [rows]).query().unwrap();
        assert_eq!(
            crate::support::answers(&index),
            "0.33333333333333333333 9.50000000000000000000 100.00000000000000000000"
        );
    }
}
