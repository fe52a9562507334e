//! The commands and their flags.

use std::{convert::Infallible, path::PathBuf, time::Duration};

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum, builder::PossibleValuesParser};
use joindex::Sampling;

use crate::cli::written::NULL;

/// Put before an argument that starts with a hyphen and is no flag.
pub const MARK: char = '\0';

const OVERVIEW: &str = "\
Example:
  joindex build pairs --table flights=flights.csv \\
    'SELECT dest, a.dep_delay AS first, b.dep_delay AS second
     FROM flights a JOIN flights b USING (dest) ORDER BY dest, first DESC'
  joindex count pairs
  joindex get pairs 2000000000..2000000020
  joindex rank pairs ORD 30 5

Exit status: 0 done; 1 no such answer; 2 bad usage, query, source or name;
3 refused (over the budget or past a limit); 4 the store is damaged or too new, or I/O failed.";

/// Makes a sorted join behave like an array on disk, without computing the join.
#[derive(Parser)]
#[command(name = "joindex", version, after_help = OVERVIEW)]
pub struct Arguments {
    /// The folder of named indexes [default: $JOINDEX_STORE, else .joindex]
    #[arg(long, global = true, value_name = "DIR")]
    pub store: Option<PathBuf>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Print the answers of a query on files or indexes; a terminal shows the first and last 20
    #[command(
        after_help = "Example:\n  joindex query --data tables/ 'SELECT * FROM R JOIN S USING (y) ORDER BY x + z LIMIT 10 OFFSET 1000'"
    )]
    Query {
        #[command(flatten)]
        join: JoinArguments,
        #[command(flatten)]
        memory: MemoryArguments,
        #[command(flatten)]
        output: AnswerArguments,
    },
    /// Build an index of a query's answers, and publish it
    #[command(
        after_help = "Example:\n  joindex build paths --data tables/ 'Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, y DESC'"
    )]
    Build {
        #[command(flatten)]
        index: Named,
        /// Replace an index of the same name, atomically
        #[arg(long)]
        replace: bool,
        /// Replace it only if the query, the options or the source files have changed
        #[arg(long)]
        if_stale: bool,
        /// Columns that identify an answer, for `rank --key`; this is checked
        #[arg(long, value_name = "COLUMN[,COLUMN…]", value_delimiter = ',')]
        key: Vec<String>,
        #[command(flatten)]
        extras: ExtraArguments,
        #[command(flatten)]
        join: JoinArguments,
        #[command(flatten)]
        memory: MemoryArguments,
    },
    /// Change rows of the tables of a live index, as one atomic and durable commit
    #[command(
        after_help = "Example:\n  joindex apply board --upsert players=new.csv --delete players=gone.csv"
    )]
    #[command(group(ArgGroup::new("changes").required(true).multiple(true)))]
    Apply {
        #[command(flatten)]
        index: Named,
        /// Rows to add, each in place of any with its primary key; repeatable; - is standard input
        #[arg(long, value_name = "TABLE=FILE", group = "changes")]
        upsert: Vec<String>,
        /// The primary keys of rows to remove first, or in a table with no key, the rows; repeatable
        #[arg(long, value_name = "TABLE=FILE", group = "changes")]
        delete: Vec<String>,
        #[command(flatten)]
        csv: CsvArguments,
        #[command(flatten)]
        memory: MemoryArguments,
    },
    /// Build indexes again from their recorded queries, options and sources, unless those are unchanged
    #[command(after_help = "Example:\n  joindex refresh pairs board")]
    Refresh {
        /// The names of the indexes, which are refreshed in this order
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
        #[command(flatten)]
        memory: MemoryArguments,
    },
    /// Keep indexes current until it is stopped: a live one on PostgreSQL by each commit, any other by refreshes
    #[command(after_help = "Example:\n  joindex follow board --every 10s")]
    Follow {
        /// The names of the indexes, which are refreshed in this order
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
        /// How often they are refreshed, such as 500ms or 2min
        #[arg(long, value_name = "DURATION", default_value = "1min", value_parser = parse_duration)]
        every: Duration,
        #[command(flatten)]
        memory: MemoryArguments,
    },
    /// Read a SQLite file for the process that started this one
    #[cfg(feature = "sqlite")]
    #[command(hide = true)]
    ServeSqlite { path: PathBuf },
    /// Print the number of answers
    #[command(after_help = "Example:\n  joindex count pairs --equal ORD --from 30")]
    Count(Bounded),
    /// Print the answers at some positions
    #[command(after_help = "Example:\n  joindex get pairs 0 -1 1000..1020 --positions")]
    Get {
        #[command(flatten)]
        index: Named,
        /// 0-based: K, A..B (half-open), A.. or ..B; negative from the end; - reads them from standard input
        #[arg(required = true, value_name = "POSITION", value_parser = unmarked::<String>)]
        wanted: Vec<String>,
        /// Read through a fixed pseudo-random permutation of all positions
        #[arg(long, value_name = "SEED", value_parser = seed)]
        shuffle: Option<u64>,
        #[command(flatten)]
        output: AnswerArguments,
    },
    /// Print the first position of an answer, or of each row of a file
    #[command(
        after_help = "Example:\n  joindex rank pairs ORD 30 5\n  joindex rank tickets --key 17\n  joindex rank pairs --rows wanted.parquet"
    )]
    Rank {
        #[command(flatten)]
        index: Named,
        /// One for each column that `info` says rank takes; \N is NULL
        #[arg(value_name = "VALUE", value_parser = unmarked::<String>, conflicts_with = "rows")]
        values: Vec<String>,
        /// How the values write NULL
        #[arg(long, value_name = "TEXT", default_value = NULL, conflicts_with = "rows")]
        null_as: String,
        /// The values, or the file's rows, are those of the key that the index was built with
        #[arg(long, overrides_with = "key")]
        key: bool,
        /// A CSV, Parquet or Arrow file whose columns are matched by header; - is standard input
        #[arg(long, value_name = "FILE")]
        rows: Option<PathBuf>,
        #[command(flatten)]
        csv: CsvArguments,
    },
    /// Print START..END, the positions within some bounds
    #[command(after_help = "Example:\n  joindex range pairs --equal ORD --from 60 --to 30")]
    Range(Bounded),
    /// Print the answers at exact quantiles, as percentile_disc does
    #[command(after_help = "Example:\n  joindex quantile pairs 0.5 0.99 --equal ORD")]
    Quantile {
        #[command(flatten)]
        within: Bounded,
        /// From 0 to 1
        #[arg(required = true, value_name = "Q", value_parser = unmarked::<String>)]
        quantiles: Vec<String>,
        #[command(flatten)]
        output: AnswerArguments,
    },
    /// Print each value of the first open key, with the start and the count of its answers
    #[command(after_help = "Example:\n  joindex groups pairs --quantile 0.5 --quantile 0.99")]
    Groups {
        #[command(flatten)]
        within: Bounded,
        /// Add this quantile of the next key, from 0 to 1; repeatable
        #[arg(long, value_name = "Q")]
        quantile: Vec<String>,
        #[command(flatten)]
        output: OutputArguments,
    },
    /// Print exact counts over the first open key: bars on a terminal, else rows of from, to and count
    #[command(after_help = "Example:\n  joindex histogram pairs --equal ORD --bins 30")]
    Histogram {
        #[command(flatten)]
        within: Bounded,
        /// The most bins, besides those for NULL, NaN and infinities
        #[arg(long, value_name = "N", default_value_t = 20)]
        bins: usize,
        #[command(flatten)]
        output: OutputArguments,
    },
    /// Print a sample of the answers: uniform or by weight, of all or of each group
    #[command(
        after_help = "Example:\n  joindex sample pairs -n 1000000 --seed 7 -o train.parquet\n  joindex sample negatives -n 5 --per 1 --weighted"
    )]
    Sample {
        #[command(flatten)]
        within: Bounded,
        #[command(flatten)]
        sampling: SampleArguments,
        #[command(flatten)]
        output: AnswerArguments,
    },
    /// Compute the answers at a few positions, with no index and in many more orders
    #[command(
        after_help = "Example:\n  joindex select --data tables/ --quantile 0.5 'Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x + y + z'"
    )]
    #[command(group(ArgGroup::new("wanted").required(true).multiple(true)))]
    Select {
        /// A position, as for get
        #[arg(long, value_name = "POSITION", group = "wanted")]
        at: Vec<String>,
        /// A quantile, from 0 to 1
        #[arg(long, value_name = "Q", group = "wanted")]
        quantile: Vec<String>,
        /// Add a column with each answer's position
        #[arg(long)]
        positions: bool,
        #[command(flatten)]
        join: JoinArguments,
        #[command(flatten)]
        memory: MemoryArguments,
        #[command(flatten)]
        output: OutputArguments,
    },
    /// Stream the first answers by a sum, with no index
    #[command(
        after_help = "Example:\n  joindex top --data tables/ -n 10 'Q(a, b, c, d) :- R(a, b), S(b, c), T(c, d) ORDER BY a + b + c + d'"
    )]
    Top {
        /// How many; all, if there are fewer
        #[arg(short, value_name = "N")]
        n: u128,
        #[command(flatten)]
        join: JoinArguments,
        #[command(flatten)]
        memory: MemoryArguments,
        #[command(flatten)]
        output: OutputArguments,
    },
    /// Say what is tractable about a query, and why; a rule needs no data
    #[command(
        after_help = "Example:\n  joindex explain 'Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, z, y' --fd 'R: x -> y'"
    )]
    Explain {
        #[command(flatten)]
        report: Report,
        #[command(flatten)]
        extras: ExtraArguments,
        #[command(flatten)]
        join: JoinArguments,
        #[command(flatten)]
        memory: MemoryArguments,
    },
    /// Serve a page and an HTTP API for reading the store's indexes; prints the URL
    #[command(after_help = "Example:\n  joindex serve --port 8080")]
    Serve(ServeArguments),
    /// List the indexes of the store
    #[command(after_help = "Example:\n  joindex list --format json")]
    List(OutputArguments),
    /// Show an index's query, columns, full order, size and sources
    #[command(after_help = "Example:\n  joindex info pairs")]
    Info {
        #[command(flatten)]
        index: Named,
        #[command(flatten)]
        report: Report,
    },
    /// Draw an index's layers, or print the rows of one
    #[command(after_help = "Example:\n  joindex inspect pairs\n  joindex inspect pairs --layer 0 | head")]
    Inspect {
        #[command(flatten)]
        index: Named,
        /// Print this layer's rows, with their weights and starts
        #[arg(long, value_name = "N")]
        layer: Option<usize>,
        #[command(flatten)]
        output: OutputArguments,
    },
    /// Check every checksum and the structure of an index, or of all
    #[command(after_help = "Example:\n  joindex verify pairs")]
    Verify {
        /// The index [default: all]
        #[arg(value_parser = unmarked::<String>)]
        name: Option<String>,
        #[command(flatten)]
        report: Report,
    },
    /// Remove an index
    #[command(after_help = "Example:\n  joindex drop pairs")]
    Drop(Named),
    /// Copy an index to one file
    #[command(after_help = "Example:\n  joindex export pairs pairs.joindex")]
    Export {
        #[command(flatten)]
        index: Named,
        /// The file to write
        #[arg(value_parser = unmarked::<PathBuf>)]
        file: PathBuf,
    },
    /// Verify an exported file, and add it to the store
    #[command(after_help = "Example:\n  joindex --store /srv/indexes import pairs pairs.joindex --replace")]
    Import {
        #[command(flatten)]
        index: Named,
        /// The file to read
        #[arg(value_parser = unmarked::<PathBuf>)]
        file: PathBuf,
        /// Replace an index of the same name, atomically
        #[arg(long)]
        replace: bool,
    },
    /// Rebuild a lost or damaged catalog from the index files
    #[command(after_help = "Example:\n  joindex repair")]
    Repair,
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  source <(joindex completions bash)")]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Named {
    /// The name of the index
    #[arg(value_parser = unmarked::<String>)]
    pub name: String,
}

#[derive(Args)]
pub struct Bounded {
    #[command(flatten)]
    pub index: Named,
    /// Fix the next key of the full order; repeatable; \N is NULL
    #[arg(long, value_name = "V", help_heading = "Bounds")]
    pub equal: Vec<String>,
    /// Start at this value of the following key, inclusive and in index order; repeatable
    #[arg(long, value_name = "V", help_heading = "Bounds")]
    pub from: Vec<String>,
    /// End at this value of the following key, inclusive and in index order; repeatable
    #[arg(long, value_name = "V", help_heading = "Bounds")]
    pub to: Vec<String>,
    /// How the bounds write NULL
    #[arg(long, value_name = "TEXT", default_value = NULL, help_heading = "Bounds")]
    pub null_as: String,
}

#[derive(Args)]
pub struct JoinArguments {
    /// SQL, or a rule such as 'Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, y'
    #[arg(required_unless_present = "query_file", value_parser = unmarked::<String>)]
    pub query: Option<String>,
    /// Read the query from a file
    #[arg(long, value_name = "FILE", conflicts_with = "query")]
    pub query_file: Option<PathBuf>,
    /// Whose SQL it is: duckdb, postgres, mysql or sqlite [default: that of the database, and else duckdb]
    #[arg(long, value_name = "NAME")]
    pub dialect: Option<joindex::Dialect>,
    /// The value of $1 or the first ?, then of $2, and so on; \N is NULL; repeatable
    #[arg(long, value_name = "VALUE")]
    pub param: Vec<String>,
    /// Fix what random() and the query's samples draw [default: a random one]
    #[arg(long, value_parser = seed)]
    pub seed: Option<u64>,
    /// Declare a functional dependency, such as 'R: x, y -> z'; repeatable
    #[arg(long)]
    pub fd: Vec<String>,
    /// The budget of rows to join where the query is not tractable [default: 10 million, or 4 × the input if larger]
    #[arg(long, value_name = "N")]
    pub max_rows: Option<u64>,
    /// How many threads to use [default: one a core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// A CSV, Parquet, Arrow, JSON or xlsx file, a folder or glob of them, or - for standard input; repeatable
    #[arg(long, value_name = "NAME=PATH", help_heading = "Sources")]
    pub table: Vec<String>,
    /// A folder in which each file is a table, named by its stem; or a database: postgresql://…, mysql://… or a SQLite file; repeatable
    #[arg(long, value_name = "DIR|DATABASE", help_heading = "Sources")]
    pub data: Vec<PathBuf>,
    /// Read a column as boolean, integer, decimal(P,S), float, text, date, timestamp, timestamptz, time, duration, binary or a list such as integer[]; repeatable
    #[arg(long = "type", value_name = "TABLE.COLUMN=TYPE", help_heading = "Sources")]
    pub types: Vec<String>,
    /// Name the columns of a file that has no header; repeatable
    #[arg(long, value_name = "TABLE=A,B,C", help_heading = "Sources")]
    pub columns: Vec<String>,
    /// Any CSV flag for one table, such as edges.no-header or ratings.delimiter=::; repeatable
    #[arg(long = "csv", value_name = "TABLE.FLAG[=VALUE]", help_heading = "Sources")]
    pub csv_flags: Vec<String>,
    #[command(flatten)]
    pub csv: CsvArguments,
}

#[derive(Args)]
#[command(group(ArgGroup::new("size").required(true)))]
pub struct SampleArguments {
    /// How many; without replacement, all if there are fewer
    #[arg(short, value_name = "N", group = "size")]
    pub n: Option<u128>,
    /// Keep each answer with this chance, in the order of the index
    #[arg(long, value_name = "P", group = "size")]
    pub fraction: Option<f64>,
    /// Draw by the weight that the index was built with
    #[arg(long)]
    pub weighted: bool,
    /// Draw independently from each group of the first K open keys
    #[arg(long, value_name = "K")]
    pub per: Option<usize>,
    /// Let an answer be drawn more than once
    #[arg(long)]
    pub with_replacement: bool,
    /// The same seed gives the same sample [default: a random one, which is reported]
    #[arg(long, value_parser = seed)]
    pub seed: Option<u64>,
}

impl SampleArguments {
    pub fn sampling(&self, seed: u64) -> Sampling {
        let plain = self
            .fraction
            .map_or(Sampling::of(self.n.unwrap_or(0), seed), |chance| Sampling::fraction(chance, seed));
        let weighted = if self.weighted { plain.weighted() } else { plain };
        if self.with_replacement { weighted.with_replacement() } else { weighted }.per(self.per.unwrap_or(0))
    }
}

#[derive(Args)]
pub struct ExtraArguments {
    /// What each answer weighs in `sample --weighted`; a product of factors that each read one table needs no join
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    pub weight: Option<String>,
    /// Keep the used columns of the tables, so that the index can take changes to their rows
    #[arg(long)]
    pub live: bool,
    /// The columns that tell the rows of a table apart; repeatable [default: the database's]
    #[arg(long, value_name = "TABLE=COLUMN[,COLUMN…]", requires = "live")]
    pub primary_key: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Memory")]
pub struct MemoryArguments {
    /// Such as 500MB or 8GiB; what does not fit is done in shards [default: 80% of the machine's or container's]
    #[arg(long, value_name = "SIZE", value_parser = joindex::parse_size)]
    pub memory_limit: Option<u64>,
    /// Where what does not fit is kept meanwhile [default: the store; without one, the system's]
    #[arg(long, value_name = "DIR")]
    pub temp_dir: Option<PathBuf>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "CSV (detected unless given)")]
pub struct CsvArguments {
    /// A field that means NULL in every column; repeatable
    #[arg(long, value_name = "TEXT")]
    pub null: Vec<String>,
    /// One character or several, or tab
    #[arg(long, value_name = "TEXT")]
    pub delimiter: Option<String>,
    /// The first row is data; the columns are column0, column1, …
    #[arg(long)]
    pub no_header: bool,
    /// How many lines stand above the header
    #[arg(long, value_name = "N")]
    pub skip_rows: Option<usize>,
    /// Such as utf-16le, windows-1252 or shift_jis
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// A strptime format for dates and timestamps, such as %d/%m/%Y
    #[arg(long, value_name = "FORMAT")]
    pub date_format: Option<String>,
    /// The decimal mark; the other of the two groups thousands
    #[arg(long, value_name = "CHAR", value_parser = PossibleValuesParser::new([".", ","]))]
    pub decimal_separator: Option<String>,
    /// Read " as an ordinary character
    #[arg(long)]
    pub no_quotes: bool,
    /// Read "" as empty text and only a bare empty field as NULL, as PostgreSQL writes them
    #[arg(long)]
    pub keep_empty_text: bool,
    /// What to do with a row that has too few or too many fields
    #[arg(long, value_name = "HOW", default_value = "error")]
    pub ragged: Ragged,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Ragged {
    Error,
    Pad,
    Skip,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArguments {
    /// [default: that of the file; else table on a terminal, and csv in a pipe]
    #[arg(long, value_parser = PossibleValuesParser::new(["table", "csv", "tsv", "json", "jsonl", "parquet", "arrow"]))]
    pub format: Option<String>,
    /// Write to a file, atomically, in the format of its extension
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// In CSV, put ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub escape_formulas: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct AnswerArguments {
    /// Add a column with each answer's position
    #[arg(long)]
    pub positions: bool,
    /// Add the hidden columns
    #[arg(long)]
    pub all_columns: bool,
    #[command(flatten)]
    pub output: OutputArguments,
}

#[derive(Args)]
pub struct ServeArguments {
    /// 0 picks a free one
    #[arg(long, value_name = "N", default_value_t = 7464)]
    pub port: u16,
    /// Also speak PostgreSQL's protocol on this port; 0 picks a free one
    #[arg(long, value_name = "N")]
    pub sql_port: Option<u16>,
    /// The address to listen on; any but loopback needs a token
    #[arg(long, value_name = "H", default_value = "127.0.0.1")]
    pub host: String,
    /// A file with a secret that every request must send, as `Authorization: Bearer TOKEN` or as the password
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Also keep each index current that can be refreshed
    #[arg(long)]
    pub follow: bool,
    /// How often they are refreshed
    #[arg(long, value_name = "DURATION", default_value = "1min", value_parser = parse_duration, requires = "follow")]
    pub every: Duration,
    /// The budget of each SQL query, in rows that it reads or joins [default: as for `query`]
    #[arg(long, value_name = "N")]
    pub max_rows: Option<u64>,
    /// How long an SQL query may take, such as 500ms or 2min
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    pub timeout: Duration,
    /// For all SQL queries together [default: 80% of the machine's or container's]
    #[arg(long, value_name = "SIZE", value_parser = joindex::parse_size)]
    pub memory_limit: Option<u64>,
    /// Where what does not fit is kept meanwhile [default: the system's]
    #[arg(long, value_name = "DIR")]
    pub temp_dir: Option<PathBuf>,
}

/// A bare number is seconds.
fn parse_duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    match seconds.map_or_else(|| humantime::parse_duration(text), Ok) {
        Ok(duration) if duration.is_zero() => Err("it must be longer than 0".to_owned()),
        outcome => outcome.map_err(|cause| cause.to_string()),
    }
}

#[derive(Args)]
pub struct Report {
    /// For people, or for programs
    #[arg(long, default_value = "table")]
    pub format: ReportFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ReportFormat {
    #[value(alias = "text")]
    Table,
    Json,
}

/// A negative seed stands for its two's complement.
fn seed(text: &str) -> Result<u64, std::num::ParseIntError> {
    text.parse().or_else(|_| text.parse().map(i64::cast_unsigned))
}

/// The value parser of every positional argument.
fn unmarked<T: From<String>>(argument: &str) -> Result<T, Infallible> {
    Ok(argument.trim_start_matches(MARK).to_owned().into())
}
