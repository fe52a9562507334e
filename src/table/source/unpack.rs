//! Taking the compression off a source, and naming the formats that are not read.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::{
    CrcReader,
    bufread::{DeflateDecoder, GzDecoder},
};

use super::stream::{Bytes, peek};

/// Enough for every signature here.
pub(super) const SIGNATURE_BYTES: u64 = 512;

/// That of `zstd --long=31`. The decoder would stop at 27.
const LARGEST_ZSTD_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };

pub(super) enum Unpacked {
    Same(Bytes),
    Stream(Bytes),
    Workbook(Vec<u8>),
}

/// Takes off two layers at most, as for a workbook that is compressed once more.
pub(super) fn unpack(bytes: Bytes) -> io::Result<Unpacked> {
    Ok(match unpack_once(bytes)? {
        Unpacked::Stream(inner) => match unpack_once(inner)? {
            Unpacked::Same(bytes) => Unpacked::Stream(bytes),
            twice => twice,
        },
        other => other,
    })
}

fn unpack_once(bytes: Bytes) -> io::Result<Unpacked> {
    let (start, mut bytes) = peek(bytes, 8)?;
    Ok(Unpacked::Stream(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(Gzip(Some(GzDecoder::new(BufReader::new(bytes))))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(bytes)?;
            decoder.window_log_max(LARGEST_ZSTD_WINDOW_LOG)?;
            Box::new(decoder)
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] => Box::new(bzip2::read::MultiBzDecoder::new(bytes)),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            Box::new(lzma_rust2::XzReader::new(BufReader::new(bytes), true))
        }
        [b'P', b'K', 3, 4, ..] => {
            let mut content = Vec::new();
            bytes.read_to_end(&mut content)?;
            return unzip(content);
        }
        _ => return Ok(Unpacked::Same(bytes)),
    }))
}

fn unzip(content: Vec<u8>) -> io::Result<Unpacked> {
    let mut archive = zip::ZipArchive::new(Cursor::new(&content[..]))
        .map_err(|cause| io::Error::other(format!("it is a damaged workbook or zip archive ({cause})")))?;
    let mut members = Vec::new();
    for at in 0..archive.len() {
        let member = archive.by_index_raw(at)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        if name == "xl/workbook.xml" {
            return Ok(Unpacked::Workbook(content.clone()));
        }
        let is_hidden = name.split('/').any(|part| part.starts_with('.') || part == "__MACOSX");
        if !member.is_dir() && !is_hidden {
            members.push((at, name));
        }
    }
    let [(only, _)] = members[..] else {
        let names: Vec<&str> = members.iter().take(5).map(|(_, name)| name.as_str()).collect();
        let problem = format!(
            "this zip archive holds {} files ({}), and a table is one; unpack it",
            members.len(),
            names.join(", ")
        );
        return Err(io::Error::other(problem));
    };
    // Opening the member refuses what cannot be read, but that reader borrows the archive.
    let member = archive.by_index(only)?;
    let (is_stored, crc) = (member.compression() == zip::CompressionMethod::Stored, member.crc32());
    let (start, len) = (member.data_start().unwrap_or_default(), member.compressed_size());
    drop(member);
    let mut content = Cursor::new(content);
    content.set_position(start);
    let packed = content.take(len);
    let bytes: Bytes = if is_stored { Box::new(packed) } else { Box::new(DeflateDecoder::new(packed)) };
    Ok(Unpacked::Stream(Box::new(ZipMember { bytes: CrcReader::new(bytes), crc })))
}

/// A file of a zip archive, unpacked as it is read.
struct ZipMember {
    bytes: CrcReader<Bytes>,
    crc: u32,
}

impl Read for ZipMember {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self.bytes.read(out)? {
            0 if !out.is_empty() && self.bytes.crc().sum() != self.crc => {
                Err(io::Error::other("it is a damaged zip archive (the checksum is wrong)"))
            }
            read => Ok(read),
        }
    }
}

/// Any number of members, and the zeros that tapes and some servers pad them with.
struct Gzip(Option<GzDecoder<BufReader<Bytes>>>);

impl Read for Gzip {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let read = member.read(out)?;
            if read > 0 || out.is_empty() {
                return Ok(read);
            }
            let rest = member.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            self.0 = match self.0.take() {
                Some(member) if has_more => Some(GzDecoder::new(member.into_inner())),
                _ => None,
            };
        }
        Ok(0)
    }
}

/// The name of a format that is not read, if the bytes start as it does.
pub(super) fn foreign_format(start: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(usize, &[u8], &str); 18] = [
        (0, b"SQLite format 3\0", "an SQLite database"),
        (0, b"Obj\x01", "an Avro file"),
        (0, b"\x89HDF\r\n", "an HDF5 file"),
        (0, b"\x93NUMPY", "a NumPy array"),
        (0, b"\xd0\xcf\x11\xe0", "an Excel workbook of the old kind (xls)"),
        (0, b"7z\xbc\xaf", "a 7-Zip archive"),
        (0, b"Rar!\x1a", "a RAR archive"),
        (0, b"\x04\x22\x4d\x18", "compressed with LZ4"),
        (0, b"\xff\x06\0\0sNaPpY", "compressed with Snappy"),
        (0, b"%PDF-", "a PDF document"),
        (0, b"%%MatrixMarket", "a Matrix Market file"),
        (0, b"<?xml", "an XML document"),
        (0, b"<!DOCTYPE", "an HTML page"),
        (0, b"<stata_dta>", "a Stata file"),
        (0, b"\x80\x04\x95", "a Python pickle"),
        (0, b"\x80\x05\x95", "a Python pickle"),
        (0, b"version https://git-lfs", "a Git LFS pointer, and not the file that it stands for"),
        (257, b"ustar\0", "a tar archive"),
    ];
    let has = |at: usize, signature: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(signature));
    // A header could hold these letters, but no control characters.
    let is_binary = || start.iter().any(|&byte| byte < b'\t');
    let by_letters = [
        (0, &b"ORC"[..], "an ORC file"),
        (8, b"DUCK", "a DuckDB database"),
        (257, b"ustar ", "a tar archive"),
    ];
    let by_letters = if is_binary() { &by_letters[..] } else { &[] };
    let mut known = SIGNATURES.iter().chain(by_letters).copied();
    known.find(|&(at, signature, _)| has(at, signature)).map(|(.., name)| name)
}
