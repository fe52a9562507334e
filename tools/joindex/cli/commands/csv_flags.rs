//! From the CSV flags, for all tables or for one, to the library's options.

use std::collections::BTreeMap;

use clap::{Args, Command, FromArgMatches};
use joindex::{CsvOptions, Result};

use super::usage;
use crate::cli::arguments::{CsvArguments, Ragged};

/// The options of each table that `--csv` or `--columns` names. What they do not set is as in `common`.
pub fn by_table(
    common: &CsvArguments,
    flags: &[String],
    columns: &[String],
) -> Result<BTreeMap<String, CsvOptions>> {
    let mut arguments: BTreeMap<&str, CsvArguments> = BTreeMap::new();
    for given in flags {
        let (target, value) = given.split_at(given.find('=').unwrap_or(given.len()));
        let (table, flag) = target
            .rsplit_once('.')
            .ok_or_else(|| usage(format!("--csv takes TABLE.FLAG[=VALUE], not {given:?}")))?;
        let own = arguments.entry(table).or_insert_with(|| common.clone());
        *own = with_flag(own, &format!("--{flag}{value}")).map_err(|cause| {
            let problem = cause.to_string();
            usage(format!(
                "in --csv {given:?}: {}",
                problem.lines().next().unwrap_or_default().trim_start_matches("error: ")
            ))
        })?;
    }
    let mut options: BTreeMap<String, CsvOptions> =
        arguments.into_iter().map(|(table, own)| (table.to_owned(), own.into())).collect();
    for given in columns {
        let (table, names) = given
            .split_once('=')
            .ok_or_else(|| usage(format!("--columns takes TABLE=A,B,C, not {given:?}")))?;
        let names = names.split(',').map(|name| name.trim().to_owned()).collect();
        options.entry(table.to_owned()).or_insert_with(|| common.clone().into()).columns = Some(names);
    }
    Ok(options)
}

fn with_flag(earlier: &CsvArguments, flag: &str) -> Result<CsvArguments, clap::Error> {
    let command =
        CsvArguments::augment_args(Command::new("csv").no_binary_name(true).disable_help_flag(true));
    let later = CsvArguments::from_arg_matches(&command.try_get_matches_from([flag])?)?;
    let earlier = earlier.clone();
    Ok(CsvArguments {
        null: [earlier.null, later.null].concat(),
        delimiter: later.delimiter.or(earlier.delimiter),
        no_header: later.no_header || earlier.no_header,
        skip_rows: later.skip_rows.or(earlier.skip_rows),
        encoding: later.encoding.or(earlier.encoding),
        date_format: later.date_format.or(earlier.date_format),
        decimal_separator: later.decimal_separator.or(earlier.decimal_separator),
        no_quotes: later.no_quotes || earlier.no_quotes,
        keep_empty_text: later.keep_empty_text || earlier.keep_empty_text,
        ragged: if flag.starts_with("--ragged") { later.ragged } else { earlier.ragged },
    })
}

impl From<CsvArguments> for CsvOptions {
    fn from(arguments: CsvArguments) -> Self {
        let mut options = Self::default();
        options.nulls = arguments.null;
        match arguments.delimiter.as_deref().map(str::as_bytes) {
            Some(b"tab" | b"\\t") => options.delimiter = Some(b'\t'),
            Some(&[byte]) => options.delimiter = Some(byte),
            _ => options.separator = arguments.delimiter,
        }
        options.no_header = arguments.no_header;
        options.skip_rows = arguments.skip_rows;
        options.encoding = arguments.encoding;
        options.date_format = arguments.date_format;
        options.decimal_comma = arguments.decimal_separator.map(|mark| mark == ",");
        options.no_quotes = arguments.no_quotes;
        options.keep_empty_text = arguments.keep_empty_text;
        options.ragged = match arguments.ragged {
            Ragged::Error => joindex::Ragged::Error,
            Ragged::Pad => joindex::Ragged::Pad,
            Ragged::Skip => joindex::Ragged::Skip,
        };
        options
    }
}
