//! `COPY … TO STDOUT`, with its options in parentheses or in the older words.

use std::collections::BTreeMap;

use super::{
    command::{Command, CopyFormat, Lines, Quoting},
    parser::Parser,
    query::Query,
};
use crate::{
    base::text::quoted,
    query::names::identifier,
    value::numeral::parse_truth,
    wire::failure::{Failure, Outcome, code},
};

/// The values of each option.
type Options = BTreeMap<String, Vec<String>>;

impl Parser<'_> {
    pub(super) fn copy(&mut self) -> Outcome<Command> {
        let query = match self.parenthesized()? {
            Some(mut inner) => inner.query()?,
            None => self.columns_of_table()?,
        };
        if self.takes("from") {
            return Err(Failure::new(
                code::READ_ONLY_SQL_TRANSACTION,
                "cannot execute COPY FROM in a read-only transaction",
            ));
        }
        self.expect("to")?;
        if !self.takes("stdout") {
            return Err(Failure::new(
                code::INSUFFICIENT_PRIVILEGE,
                "COPY writes only TO STDOUT; psql's \\copy makes a file of that",
            ));
        }
        self.takes("with");
        let mut options = self.parenthesized()?;
        let options = options.as_mut().unwrap_or(self).copy_options()?;
        Ok(Command::Copy(query, format(options)?))
    }

    fn columns_of_table(&mut self) -> Outcome<Query> {
        let mut table = identifier(&self.name()?);
        while self.takes(".") {
            table = format!("{table}.{}", identifier(&self.name()?));
        }
        let columns = self
            .parenthesized()?
            .map(|mut inner| inner.list(|own| Ok(identifier(&own.name()?))))
            .transpose()?;
        Ok(Query::composed(
            format!("SELECT {} FROM {table}", columns.map_or("*".to_owned(), |own| own.join(", "))),
            0,
        ))
    }

    fn copy_options(&mut self) -> Outcome<Options> {
        let mut options = Options::new();
        while !self.rest.is_empty() {
            let name = if self.takes("force quote") { "force_quote".to_owned() } else { self.name()? };
            self.takes("as");
            let (name, values) = match name.as_str() {
                "csv" | "binary" => ("format".to_owned(), vec![name]),
                "header"
                    if self.rest.first().is_none_or(|next| {
                        parse_truth(&next.value()).is_none() && !next.is_any(&["on", "off"])
                    }) =>
                {
                    (name, vec!["true".to_owned()])
                }
                "force_quote" if self.takes("*") => (name, vec!["*".to_owned()]),
                "force_quote" => (name, self.parenthesized()?.as_mut().unwrap_or(self).list(Self::name)?),
                _ => (name, vec![self.value()?]),
            };
            options.insert(name, values);
            self.takes(",");
        }
        Ok(options)
    }
}

fn format(mut options: Options) -> Outcome<CopyFormat> {
    let invalid = |problem: String| Failure::new(code::INVALID_PARAMETER_VALUE, problem);
    let forced = options.remove("force_quote").unwrap_or_default();
    let mut take = |name: &str| options.remove(name).and_then(|mut values| values.pop());
    let character = |value: Option<String>, default: u8| match value.as_ref().map(String::as_bytes) {
        None => Ok(default),
        Some(&[only]) if !b"\r\n".contains(&only) => Ok(only),
        Some(_) => Err(invalid(
            "a delimiter, a quote or an escape of COPY is one ASCII character, and no end of a line"
                .to_owned(),
        )),
    };
    if let Some(other) =
        take("encoding").filter(|name| !["utf8", "utf-8"].contains(&name.to_lowercase().as_str()))
    {
        return Err(Failure::unsupported(format!("the encoding {}", quoted(&other))));
    }
    let format = match take("format").unwrap_or("text".to_owned()).as_str() {
        "binary" => CopyFormat::Binary,
        name @ ("text" | "csv") => {
            let is_csv = name == "csv";
            let mut quoting = || {
                let quote = character(take("quote"), b'"')?;
                Ok::<_, Failure>(Quoting {
                    quote,
                    escape: character(take("escape"), quote)?,
                    forced: forced.clone(),
                })
            };
            let csv = is_csv.then(&mut quoting).transpose()?;
            let delimiter = character(take("delimiter"), if is_csv { b',' } else { b'\t' })?;
            // After a backslash, these would mean something else.
            if csv.as_ref().map_or(delimiter.is_ascii_alphanumeric() || b"\\.".contains(&delimiter), |own| {
                own.quote == delimiter
            }) {
                return Err(invalid(format!(
                    "the delimiter of this COPY cannot be {}",
                    char::from(delimiter)
                )));
            }
            let null = take("null").unwrap_or(if is_csv { "" } else { "\\N" }.to_owned());
            let has_header =
                take("header").is_some_and(|word| word == "on" || parse_truth(&word) == Some(true));
            CopyFormat::Lines(Lines { delimiter, null, has_header, csv })
        }
        other => return Err(invalid(format!("COPY has no format {}", quoted(other)))),
    };
    options.keys().next().map_or(Ok(format), |name| {
        Err(Failure::unsupported(format!("the option {} of this COPY", quoted(name))))
    })
}
