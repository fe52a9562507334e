//! Finding the files of a table.

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
};

use super::unreadable;
use crate::base::{error::Result, text::counted, work::observer::Observer};

const USUAL_EXTENSIONS: [&str; 10] =
    ["csv", "tsv", "tab", "psv", "txt", "parquet", "pq", "arrow", "feather", "ipc"];
/// Beside a usual file, one of these is as likely to be a copy of it or a note on it.
const OTHER_EXTENSIONS: [&str; 8] = ["tbl", "dat", "edges", "json", "jsonl", "ndjson", "xlsx", "zip"];
const COMPRESSION_EXTENSIONS: [&str; 7] = ["gz", "gzip", "zst", "zstd", "bz2", "xz", "zip"];

fn stem_before(path: &Path, extensions: &[&str]) -> Option<String> {
    let name = path.file_name()?.to_string_lossy();
    let without = |name: &str, extensions: &[&str]| {
        let (stem, extension) = name.rsplit_once('.')?;
        extensions.iter().any(|known| extension.eq_ignore_ascii_case(known)).then(|| stem.to_owned())
    };
    let compressed = without(&name, &COMPRESSION_EXTENSIONS).and_then(|inner| without(&inner, extensions));
    if name.starts_with('.') { None } else { compressed.or_else(|| without(&name, extensions)) }
}

/// A data file's name without its extensions; `None` for any other file.
pub(crate) fn table_stem(path: &Path) -> Option<String> {
    stem_before(path, &USUAL_EXTENSIONS).or_else(|| stem_before(path, &OTHER_EXTENSIONS))
}

/// Whether it is named as a CSV, Parquet or Arrow file.
pub(crate) fn is_usual(path: &Path) -> bool {
    stem_before(path, &USUAL_EXTENSIONS).is_some()
}

/// What a folder holds, sorted, without hidden entries.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>());
    let mut paths = paths.map_err(|cause| unreadable(folder, cause))?;
    paths.retain(|path| !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")));
    paths.sort();
    Ok(paths)
}

/// The files that a path, a folder or a glob stands for. A path that exists is never a glob.
pub(crate) fn expand(location: &Path, observer: &dyn Observer) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    match fs::metadata(location) {
        Ok(metadata) if metadata.is_dir() => files = data_files(location, observer)?,
        Ok(_) => return Ok(vec![location.to_owned()]),
        Err(cause) => {
            let pattern = location
                .to_str()
                .filter(|text| text.contains(['*', '?', '[']))
                .ok_or_else(|| unreadable(location, cause))?;
            let options = glob::MatchOptions { require_literal_leading_dot: true, ..Default::default() };
            for found in glob::glob_with(pattern, options).map_err(|cause| unreadable(location, cause))? {
                files.extend(
                    Some(found.map_err(|cause| unreadable(location, cause))?).filter(|path| !path.is_dir()),
                );
            }
        }
    }
    // A relative path or a link may lead into a table whose log lies further up.
    let real_paths: Vec<PathBuf> = files.iter().filter_map(|file| file.canonicalize().ok()).collect();
    let folders: BTreeSet<&Path> =
        files.iter().chain(&real_paths).flat_map(|file| file.ancestors().skip(1)).collect();
    folders.into_iter().try_for_each(check_has_no_log)?;
    if files.is_empty() {
        Err(unreadable(location, "no CSV, Parquet or Arrow file is there"))
    } else {
        Ok(files)
    }
}

/// Which of the files of such a table hold its rows, only its log says.
fn check_has_no_log(folder: &Path) -> Result<()> {
    let is_iceberg = || {
        let names = entries(&folder.join("metadata")).unwrap_or_default();
        names.iter().any(|path| path.to_string_lossy().ends_with(".metadata.json"))
    };
    let (format, way) = if folder.join("_delta_log").is_dir() {
        ("a Delta Lake", "deltalake.DeltaTable(path).to_pyarrow_table()")
    } else if folder.join(".hoodie").is_dir() {
        ("a Hudi", "pyarrow.Table.from_batches(hudi.HudiTable(path).read_snapshot())")
    } else if is_iceberg() {
        ("an Iceberg", "table.scan().to_arrow() of pyiceberg")
    } else if folder.join("_spark_metadata").is_dir() {
        let why = "a Spark stream writes it, and only its _spark_metadata says which files are finished";
        return Err(unreadable(
            folder,
            format!("{why}; in Python, pass spark.read.load(path).toArrow() as the table"),
        ));
    } else {
        return Ok(());
    };
    Err(unreadable(
        folder,
        format!(
            "it is {format} table, whose files may hold deleted rows; in Python, pass {way} as the table"
        ),
    ))
}

fn data_files(folder: &Path, observer: &dyn Observer) -> Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    collect_files(folder, &mut all, 0)?;
    let has_usual = all.iter().any(|path| is_usual(path));
    let (files, mut others): (Vec<_>, Vec<_>) = all.into_iter().partition(|path| {
        if has_usual { is_usual(path) } else { table_stem(path).is_some() && !is_marked(path) }
    });
    others.retain(|path| !is_marked(path));
    if let Some(first) = others.first()
        && !files.is_empty()
    {
        let count = counted(others.len() as u128, "file");
        observer.warn(&format!(
            "{}: left out {count} of another kind, such as {}; a glob reads files of any name",
            folder.display(),
            first.display()
        ));
    }
    Ok(files)
}

/// Spark and Hive name so what is no data, as `_SUCCESS`, or is unfinished, as `_temporary`.
fn is_marked(path: &Path) -> bool {
    path.file_name().is_some_and(|name| {
        name.as_encoded_bytes().starts_with(b"_") && !name.as_encoded_bytes().contains(&b'=')
    })
}

fn collect_files(folder: &Path, files: &mut Vec<PathBuf>, depth: usize) -> Result<()> {
    if depth > 32 {
        return Err(unreadable(folder, "its folders nest too deeply; is there a loop of links?"));
    }
    for path in entries(folder)? {
        if !path.is_dir() {
            files.push(path);
        } else if !is_marked(&path) {
            collect_files(&path, files, depth + 1)?;
        }
    }
    Ok(())
}
