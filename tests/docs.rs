//! The `console` examples of the README and the docs print what they show.

use std::{fs, path::Path, process::Command};

use crate::support::{Output, Sandbox};

/// The pages show a terminal's tables, and a pipe gets CSV, so only the words are compared.
fn words(output: &str) -> Vec<&str> {
    let is_summary = |line: &&str| {
        ["built ", "  columns: ", "  found and used "].iter().any(|start| line.starts_with(start))
    };
    let words = output.lines().filter(|line| !is_summary(line)).flat_map(|line| line.split([' ', ',']));
    words.filter(|word| !word.trim_matches('─').is_empty() && *word != "NULL").collect()
}

/// A page's commands, and what they are shown to print. A command goes on while a double quote is open.
fn examples(page: &str) -> (String, String) {
    let (mut script, mut shown) = (String::new(), String::new());
    for line in
        page.split("```console\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines())
    {
        match line.strip_prefix("$ ").or(Some(line).filter(|_| script.matches('"').count() % 2 == 1)) {
            Some(command) => script.extend([command, "\n"]),
            None => shown.extend([line, "\n"]),
        }
    }
    (script, shown)
}

fn run_page(name: &str) {
    let (root, sandbox) = (Path::new(env!("CARGO_MANIFEST_DIR")), Sandbox::new());
    for file in ["examples/flights.csv.gz", "examples/airlines.csv", "examples/pairs.sql"] {
        sandbox.write(file, fs::read(root.join(file)).unwrap());
    }
    let (script, shown) = examples(&fs::read_to_string(root.join(name)).unwrap());
    let script = format!("set -euo pipefail; joindex() {{ \"$0\" \"$@\"; }}\n{script}");
    let mut bash = Command::new("bash");
    bash.args(["-c", &script, env!("CARGO_BIN_EXE_joindex")])
        .current_dir(sandbox.path(""))
        .env_remove("JOINDEX_STORE");
    assert!(!shown.is_empty());
    assert_eq!(words(&Output::from(bash.output().unwrap()).succeeded()), words(&shown));
}

#[test]
fn readme() {
    run_page("README.md");
}

#[test]
fn recipes() {
    run_page("docs/recipes.md");
}

#[test]
fn orders() {
    run_page("docs/orders.md");
}

#[test]
fn queries() {
    run_page("docs/queries.md");
}

#[test]
fn indexes_in_sql() {
    run_page("docs/indexes-in-sql.md");
}

#[test]
fn windows() {
    run_page("docs/windows.md");
}

#[test]
fn expressions() {
    run_page("docs/expressions.md");
}

#[test]
fn databases() {
    run_page("docs/databases.md");
}

#[test]
fn live() {
    run_page("docs/live.md");
}

#[test]
fn samples() {
    run_page("docs/samples.md");
}

#[test]
fn commands() {
    run_page("docs/commands.md");
}

#[test]
fn sources() {
    run_page("docs/sources.md");
}
