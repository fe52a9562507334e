//! What each command does.

mod csv_flags;
mod live;
mod query;
mod read;
mod store;

use std::path::PathBuf;

use clap::{ArgMatches, CommandFactory, FromArgMatches};
use joindex::{Error, ErrorKind, Follower, IfExists, Join, Result, Store};

use self::query::Question;
use crate::cli::{
    arguments::{Arguments, Command, Report, ReportFormat},
    following, note,
    sink::print,
};

/// Returns the exit status of a command that has said all there is to say.
pub fn run(matches: &ArgMatches) -> Result<u8> {
    let Arguments { store, command } = Arguments::from_arg_matches(matches).map_err(usage)?;
    let from_environment =
        || std::env::var_os("JOINDEX_STORE").filter(|path| !path.is_empty()).map(PathBuf::from);
    let folder = store.or_else(from_environment).unwrap_or_else(|| ".joindex".into());
    let store = || Store::open(&folder);
    // A query of files needs no store, so it must not fail for a bad one.
    let with_indexes = |join| Question { join, store: store().ok() };
    let if_exists = |replace: bool| if replace { IfExists::Replace } else { IfExists::Fail };
    match command {
        Command::Build { index, replace, if_stale, key, extras, join, memory } => {
            let if_exists = if if_stale { IfExists::ReplaceIfStale } else { if_exists(replace) };
            let options = |join: Join| extras.given_to(join.key(&key));
            memory.guard(|| {
                query::build(&store()?, &index.name, if_exists, options, with_indexes(join), &memory)
            })
        }
        Command::Apply { index, upsert, delete, csv, memory } => {
            let changes = live::changes(&upsert, &delete)?.csv(csv.into());
            memory.guard(|| live::apply(store()?, &index.name, &changes, &memory))
        }
        #[cfg(feature = "sqlite")]
        Command::ServeSqlite { path } => joindex::serve_sqlite(&path),
        Command::Refresh { names, memory } => memory.guard(|| following::refresh(&store()?, &names, &memory)),
        Command::Follow { names, every, memory } => {
            note("following until Ctrl-C");
            following::follow(Follower::new(store()?).only(names), every, memory)
        }
        Command::Query { join, memory, output } => {
            memory.guard(|| query::query(with_indexes(join), &memory, &output))
        }
        Command::Select { at, quantile, positions, join, memory, output } => {
            let places = |flag: &str| {
                matches.subcommand().and_then(|(_, select)| select.indices_of(flag)).into_iter().flatten()
            };
            memory.guard(|| {
                query::select(
                    places("at").zip(at),
                    places("quantile").zip(quantile),
                    positions,
                    with_indexes(join),
                    &memory,
                    &output,
                )
            })
        }
        Command::Top { n, join, memory, output } => {
            memory.guard(|| query::top(n, with_indexes(join), &memory, &output))
        }
        Command::Explain { report, extras, join, memory } => {
            memory.guard(|| query::explain(with_indexes(join), &extras, &memory, &report))
        }

        Command::Count(within) => read::within(&store()?, &within)
            .and_then(|(_, range)| print(format_args!("{}\n", range.end - range.start))),
        Command::Range(within) => {
            read::within(&store()?, &within).and_then(|(_, range)| print(format_args!("{range:?}\n")))
        }
        Command::Get { index, wanted, shuffle, output } => {
            read::get(&store()?.index(&index.name)?, &wanted, shuffle, &output)
        }
        Command::Rank { index, values, null_as, key, rows, csv } => {
            return read::rank(
                &store()?.index(&index.name)?,
                &values,
                &null_as,
                key,
                rows.as_deref(),
                &csv.into(),
            );
        }
        Command::Quantile { within, quantiles, output } => {
            read::quantile(&store()?, &within, &quantiles, &output)
        }
        Command::Groups { within, quantile, output } => read::groups(&store()?, &within, &quantile, &output),
        Command::Histogram { within, bins, output } => read::histogram(&store()?, &within, bins, &output),
        Command::Sample { within, sampling, output } => read::sample(&store()?, &within, &sampling, &output),

        Command::Serve(arguments) => crate::cli::serve::serve(store()?, &arguments),
        Command::List(output) => store::list(&store()?, &output),
        Command::Info { index, report } => {
            let info = store()?.index(&index.name)?.info();
            report.print(&info, || info.to_json())
        }
        Command::Inspect { index, layer, output } => {
            store::inspect(&store()?.index(&index.name)?, layer, &output)
        }
        Command::Verify { name, report } => return store::verify(&store()?, name, &report),
        Command::Drop(index) => store()?.drop_index(&index.name),
        Command::Export { file, .. } if file.as_os_str() == "-" => {
            Err(usage("export writes to a file, not to standard output"))
        }
        Command::Export { index, file } => store()?.export(&index.name, file),
        Command::Import { index, file, replace } => {
            let imported = store()?.import(&index.name, file, if_exists(replace))?;
            crate::cli::note(format_args!("imported {:?}: {}", index.name, imported.info().summary()));
            Ok(())
        }
        Command::Repair => store::repair(&store()?),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "joindex", &mut script);
            print(String::from_utf8_lossy(&script))
        }
    }
    .map(|()| 0)
}

fn usage(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Usage, message)
}

impl Report {
    fn print(&self, text: &impl std::fmt::Display, json: impl FnOnce() -> String) -> Result<()> {
        if self.format == ReportFormat::Json { print(json() + "\n") } else { print(text) }
    }
}
