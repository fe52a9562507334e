//! Any bytes as the number formats and, after a line break, the rows of a sheet. Mutating a whole workbook would only
//! break its checksums.
#![no_main]

mod reading;

use std::io::{Cursor, Write};

use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

fn relation(kind: &str, target: &str) -> Vec<u8> {
    let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
    format!(r#"<Relationships><Relationship Id="rId1" Type="{kind}" Target="{target}"/></Relationships>"#)
        .into()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (styles, rows) = input.split_at(input.iter().position(|&byte| byte == b'\n').unwrap_or(0));
    let members = [
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        (
            "xl/workbook.xml",
            br#"<workbook><sheets><sheet name="One" sheetId="1" r:id="rId1"/></sheets></workbook>"#.into(),
        ),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml")),
        ("xl/styles.xml", [b"<styleSheet>", styles, b"</styleSheet>"].concat()),
        ("xl/worksheets/sheet1.xml", [b"<worksheet><sheetData>", rows, b"</sheetData></worksheet>"].concat()),
    ];
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        archive.start_file(name, options).expect("the name is new");
        archive.write_all(&content).expect("it is in memory");
    }
    reading::read(".xlsx", archive.finish().expect("it is in memory").get_ref(), |join| join);
});
