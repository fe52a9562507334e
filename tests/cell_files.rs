//! JSON and workbooks, in which each cell has a type of its own.

use crate::{
    other_files::{ALL, holding, refusal, zipped},
    support::{Sandbox, assert_mentions},
};

const FORMATS: [&str; 5] = ["General EUR", "#,##0.00 EUR", "yyyy-mm-dd", "[h]:mm:ss", "hh:mm:ss.000"];

/// Rows end at `/`, and cells at `|`. `'` starts text, `=` a formula and `#` an error. `@N` after a number picks one of the formats.
fn workbook(cells: &str) -> Vec<u8> {
    let cell = |(column, cell): (usize, &str), row: usize| {
        let at = format!("{}{}", char::from(b'A' + column as u8), row + 1);
        let (number, style) = cell.split_once('@').unwrap_or((cell, "0"));
        match cell.split_at_checked(1) {
            None => String::new(),
            Some(("'", text)) => format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#),
            Some(("=", formula)) => format!(r#"<c r="{at}"><f>{formula}</f><v></v></c>"#),
            Some(("#", _)) => format!(r#"<c r="{at}" t="e"><v>{cell}</v></c>"#),
            _ => format!(r#"<c r="{at}" s="{style}"><v>{number}</v></c>"#),
        }
    };
    let row = |(row, cells): (usize, &str)| {
        let cells: String = cells.split('|').enumerate().map(|own| cell(own, row)).collect();
        format!(r#"<row r="{}">{cells}</row>"#, row + 1)
    };
    let rows: String = cells.split('/').enumerate().map(row).collect();
    let numbered = || (200..).zip(FORMATS);
    let formats: String =
        numbered().map(|(id, code)| format!(r#"<numFmt numFmtId="{id}" formatCode="{code}"/>"#)).collect();
    let styles: String = numbered().map(|(id, _)| format!(r#"<xf numFmtId="{id}"/>"#)).collect();
    let relation = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationships><Relationship Id="rId1" Type="{kind}" Target="{target}"/></Relationships>"#)
    };
    zipped(&[
        ("_rels/.rels", &relation("officeDocument", "xl/workbook.xml")),
        (
            "xl/workbook.xml",
            r#"<workbook><sheets><sheet name="One" sheetId="1" r:id="rId1"/></sheets></workbook>"#,
        ),
        ("xl/_rels/workbook.xml.rels", &relation("worksheet", "worksheets/sheet1.xml")),
        (
            "xl/styles.xml",
            &format!("<styleSheet><numFmts>{formats}</numFmts><cellXfs>{styles}</cellXfs></styleSheet>"),
        ),
        ("xl/worksheets/sheet1.xml", &format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ])
}

#[track_caller]
fn assert_reads(sandbox: &Sandbox, query: &str, expected: &str, warning: &str) {
    assert_eq!(sandbox.answers(query), expected);
    let warnings = sandbox.warnings();
    assert_eq!(warnings.is_empty(), warning.is_empty(), "{expected}: {warnings}");
    assert_mentions(warnings, warning);
}

#[test]
fn a_workbook_gives_its_first_sheet() {
    for (cells, query, expected, warning) in [
        ("'k|'s/7|'007", "SELECT k + 1, s FROM t", "8,007", ""),
        ("'Stock//'k|'n/'a|2/'b|3", "SELECT k, n FROM t", "a,2 b,3", "row 3…title"),
        ("'k|'k/'a|1", "SELECT k_2 FROM t", "1", "names two columns"),
        ("'price|'day/12.5@1|45322@2", ALL, "12.5,2024-01-31", ""),
        ("'took|'at/4.25@3|0.5@4/0.75@3|0.25@4", ALL, "18:00:00,06:00:00 102:00:00,12:00:00", ""),
        ("'k/'a/#REF!/#REF!", "SELECT count(*), count(k) FROM t", "3,1", "row 3…error…2 cells"),
        ("'a|'b/1|=A2*2", ALL, "1,\\N", "row 2…formula"),
        ("'n/10/'9/'NA/1.5", ALL, "1.5 9.0 10.0 \\N", ""),
        ("'n/10/9//'few", ALL, "10 9 few", "row 5…\"few\" is not a number"),
        ("'n/'10/'9", ALL, "10 9", "row 2…stored as text…--type t.n=integer"),
    ] {
        assert_reads(&holding(&[("t.xlsx", &workbook(cells))]), query, expected, warning);
    }
    let packed = zstd::encode_all(&workbook("'k/1")[..], 1).unwrap();
    assert_eq!(holding(&[("t.xlsx.zst", &packed)]).answers(ALL), "1");
}

#[test]
fn a_number_keeps_its_value_among_text_with_decimal_commas() {
    let sandbox = holding(&[("t.xlsx", &workbook("'n/1.234/'2,5"))]);
    assert_reads(&sandbox, ALL, "1.234 2,5", "--decimal-separator");
    assert_eq!(
        sandbox.run(&["query", ALL, "--data", ".", "--decimal-separator", ","]).succeeded(),
        "n\n1.234\n2.500\n"
    );
}

#[test]
fn json_loses_no_digit_and_warns_of_what_it_keeps_as_text() {
    for (values, query, expected, warning) in [
        (&["0.09144338512092887"][..], ALL, "0.09144338512092887", ""),
        (&["89014103211118510721", "1"], ALL, "1 89014103211118510721", ""),
        (&[r#"[89014103211118510721, {"a b": 1.50}]"#], ALL, r#"[89014103211118510721,{"a b":1.5}]"#, ""),
        (&["10", r#""9""#, r#""n/a""#], ALL, "9 10 \\N", ""),
        (&[r#""10""#, r#""9""#], ALL, "10 9", "row 1…a number stored as text…--type t.v=integer"),
        (&[r#""10""#, r#""9""#], "SELECT v + 1 FROM t ORDER BY v", "10 11", ""),
        (&[r#""31/01/2024""#], ALL, "31/01/2024", "a date stored as text…--type t.v=date"),
        (&[r#""10%""#, r#""9%""#], ALL, "10% 9%", "has a unit"),
        (&[r#""NA""#, r#""""#], ALL, " NA", ""),
    ] {
        let lines: String = values.iter().map(|value| format!("{{\"v\": {value}}}\n")).collect();
        assert_reads(&holding(&[("t.jsonl", lines.as_bytes())]), query, expected, warning);
    }
}

#[test]
fn a_file_of_json_may_lack_a_key_or_be_empty() {
    let files: [(&str, &[u8]); 3] =
        [("t/a.jsonl", br#"{"k": 1, "x": 5}"#), ("t/b.jsonl", br#"{"k": 2}"#), ("t/c.jsonl", b"")];
    assert_reads(&holding(&files), ALL, "1,5 2,\\N", "");
    assert_mentions(refusal(&holding(&[("t.jsonl", b"")])), "is empty");
}

#[test]
fn json_that_is_no_table_is_not_read_as_csv() {
    for (name, content) in
        [("t.txt", "[[1,2],\n[3,4]]"), ("t.txt", "[1,2]\n[3,4]"), ("t.jsonl", "# note\n{\"k\": 1}")]
    {
        assert_mentions(refusal(&holding(&[(name, content.as_bytes())])), "JSON");
    }
    assert_eq!(holding(&[("t.csv", b"[id],[n]\n1,2\n")]).answers(ALL), "1,2");
}
