//! Builds that do not fit in their memory.

use std::{
    fs,
    sync::{Arc, Mutex},
};

use joindex::{ErrorKind, IfExists, Index, Observer, Stage};

use crate::support::{Dice, Sandbox, assert_mentions, lines, sharded::assert_is_the_same_index};

const ORDERS: &str = "SELECT * FROM customers JOIN orders USING (customer) ORDER BY name, day DESC";

/// One customer has most of the orders.
fn shop() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(1));
    sandbox.write_table(
        "customers",
        "customer,name",
        (0..300).map(|id| format!("{id},name {}", id * 7 % 300)),
    );
    let order = |id| {
        let customer = if id % 4 > 0 { 7 } else { dice.below(320) };
        format!("{id},{customer},2020-01-{:02},{}.5", 1 + dice.below(28), dice.below(90))
    };
    sandbox.write_table("orders", "id,customer,day,price", (0..3000).map(order));
    sandbox
}

fn within(sandbox: &Sandbox, query: &str, limit: u64) -> Index {
    sandbox
        .try_build(&sandbox.join(query).memory_limit(limit))
        .unwrap_or_else(|error| panic!("{query}: {error}"))
}

#[test]
fn a_build_that_fits_has_no_shards() {
    let sandbox = shop();
    assert_eq!(within(&sandbox, ORDERS, 10_000_000).info().shards(), 1);
}

#[test]
fn a_key_that_holds_most_rows_is_split_too() {
    let sandbox = shop();
    for query in [
        ORDERS,
        "SELECT customer FROM orders ORDER BY 1",
        "SELECT DISTINCT customer, price FROM orders ORDER BY 1 DESC",
        "SELECT name, price * 2 AS twice FROM customers JOIN orders USING (customer) ORDER BY upper(name), twice",
        "SELECT id, name FROM orders LEFT JOIN customers USING (customer) ORDER BY price + id LIMIT 2000 OFFSET 99",
        "SELECT customer, id FROM orders WHERE id < 2000 UNION SELECT customer, id FROM orders WHERE id > 1000 ORDER BY 1, 2",
    ] {
        let sharded = within(&sandbox, query, 250_000);
        assert!(sharded.info().shards() > 2, "{query}");
        assert_is_the_same_index(&sharded, &sandbox.join(query).query().unwrap());
    }
}

#[test]
fn groups_are_added_up_over_shards() {
    let sandbox = shop();
    for query in [
        "SELECT count(*), sum(price), max(day) FROM customers JOIN orders USING (customer)",
        "SELECT day, count(DISTINCT name) FROM customers JOIN orders USING (customer) WHERE customer < 20 GROUP BY 1 ORDER BY 1",
    ] {
        assert_eq!(lines(&within(&sandbox, query, 400_000)), lines(&sandbox.build(query)));
    }
}

#[test]
fn what_cannot_fit_is_refused_with_a_limit_that_works() {
    let sandbox = shop();
    let pairs = "SELECT a.id, b.id FROM orders a JOIN orders b USING (customer) ORDER BY 1, 2";
    let output = sandbox.run(&["build", "q", pairs, "--data", ".", "--memory-limit", "100kB"]);
    let needed = output.stderr.split("--memory-limit ").nth(1).unwrap().split(' ').next().unwrap().to_owned();
    output.failed(3, "this needs about…over the limit of 100.0 kB…each shard needs most of the rows");
    assert!(sandbox.store.list().unwrap().is_empty());
    sandbox.run(&["build", "q", pairs, "--data", ".", "--memory-limit", &needed]).succeeded();

    sandbox.run(&["build", "r", pairs, "--data", ".", "--memory-limit", "much"]).failed(2, "is not a size");
    sandbox.run(&["build", "r", pairs, "--data", ".", "--temp-dir", "nowhere"]).failed(2, "is not a folder");
}

#[test]
fn a_declared_fd_is_checked_across_shards() {
    let sandbox = shop();
    let join = sandbox.join("FROM orders ORDER BY id").fd("orders: day -> price").memory_limit(100_000);
    assert_mentions(sandbox.try_build(&join).unwrap_err(), "does not hold; two rows that break it");
}

#[test]
fn a_key_fails_in_shards_only_where_it_does_in_memory() {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "id,x", (0..3000).map(|id| format!("{id},{}", id + id % 7)));
    let query = |guard: &str| {
        format!("SELECT 42 // (a.id - b.x) FROM t a JOIN t b ON a.id = b.id {guard} ORDER BY 1, a.id")
    };
    assert!(within(&sandbox, &query("AND a.id <> b.x"), 100_000).info().shards() > 1);
    assert_mentions(sandbox.join(&query("")).memory_limit(100_000).query().unwrap_err(), "division by zero");
}

#[test]
fn text_is_typed_by_all_its_cells_when_they_are_spilled() {
    let sandbox = Sandbox::new();
    let row =
        |n| format!("{n},{}/01/2020,{}", if n < 2999 { 1 } else { 13 }, if n < 2999 { "1" } else { "0.25" });
    sandbox.write_table("t", "n,day,amount", (0..3000).map(row));
    let sharded = within(&sandbox, "FROM t ORDER BY n DESC", 10_000);
    assert_eq!(lines(&sharded)[..2], ["2999,2020-01-13,0.25", "2998,2020-01-01,1.00"]);
}

#[test]
fn shards_are_shown_inspected_exported_and_imported() {
    let sandbox = shop();
    let output = sandbox.run(&["build", "q", ORDERS, "--data", ".", "--memory-limit", "250kB"]);
    assert_mentions(&output.stderr, "built in… shards");
    assert_mentions(sandbox.says("inspect q"), "[shard 0]…[shard 2]…dictionary of");
    assert_mentions(sandbox.says("inspect q --layer 3"), "bucket…weight");
    sandbox.store.export("q", sandbox.path("q.index")).unwrap();
    let imported = sandbox.store.import("copy", sandbox.path("q.index"), IfExists::Fail).unwrap();
    assert_is_the_same_index(&imported, &sandbox.join(ORDERS).query().unwrap());
}

#[test]
fn damage_to_a_shard_is_found_and_never_read() {
    let (sandbox, mut dice) = (shop(), Dice::new(2));
    let index = within(&sandbox, ORDERS, 250_000);
    let (rows, sound) = (lines(&index), fs::read(index.path()).unwrap());
    for _ in 0..40 {
        let mut bytes = sound.clone();
        bytes[dice.below(sound.len())] ^= 1 << dice.below(8);
        sandbox.write("damaged", bytes);
        let Ok(damaged) = Index::open(sandbox.path("damaged")) else { continue };
        assert_eq!(damaged.verify().unwrap_err().kind(), ErrorKind::Damaged);
        let read = damaged.iter(..).map_while(Result::ok).map(|row| crate::support::line(&row));
        assert!(read.zip(&rows).all(|(read, row)| read == *row));
    }
    sandbox.write("short", &sound[..sound.len() - 4096]);
    assert_eq!(Index::open(sandbox.path("short")).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn spill_files_have_no_names_and_progress_counts_shards() {
    struct Watcher {
        folder: std::path::PathBuf,
        shards: Mutex<Vec<(u64, u64)>>,
    }
    impl Observer for Watcher {
        fn progress(&self, stage: Stage, done: u64, total: u64) {
            // So a kill at any moment leaves none.
            assert!(cfg!(windows) || fs::read_dir(&self.folder).unwrap().next().is_none());
            self.shards.lock().unwrap().extend((stage == Stage::Shards).then_some((done, total)));
        }
    }
    let sandbox = shop();
    let watcher = Arc::new(Watcher { folder: sandbox.path("spill"), shards: Mutex::default() });
    fs::create_dir(&watcher.folder).unwrap();
    let join = sandbox.join(ORDERS).memory_limit(250_000).temp_dir(&watcher.folder).observer(watcher.clone());
    let total = sandbox.try_build(&join).unwrap().info().shards() as u64;
    assert_eq!(*watcher.shards.lock().unwrap(), Vec::from_iter((0..=total).map(|done| (done, total))));
}

#[cfg(unix)]
#[test]
fn a_full_disk_while_spilling_leaves_the_store_as_it_was() {
    let sandbox = shop();
    let before = lines(&sandbox.build("FROM customers"));
    let script = r#"trap '' XFSZ; ulimit -f 20; exec "$@""#;
    let mut command = std::process::Command::new("sh");
    command.current_dir(sandbox.path("")).args(["-c", script, "sh", env!("CARGO_BIN_EXE_joindex")]);
    command.args([
        "--store",
        ".joindex",
        "build",
        "q",
        ORDERS,
        "--replace",
        "--data",
        ".",
        "--memory-limit",
        "250kB",
    ]);
    crate::support::Output::from(command.output().unwrap()).failed(4, "cannot use a temporary file");
    assert_eq!(lines(&sandbox.store.index("q").unwrap()), before);
}

#[test]
fn select_top_and_explain_keep_to_the_limit_too() {
    let sandbox = shop();
    let by_sum = "SELECT a.id, b.id FROM orders a JOIN orders b USING (customer) ORDER BY a.price + b.price";
    let limited = |command: &[&str], query: &str, limit: &str| {
        sandbox.run(&[command, &[query, "--data", ".", "--memory-limit", limit]].concat())
    };
    for command in [&["select", "--at", "5"][..], &["top", "-n", "5"]] {
        let output = limited(command, by_sum, "100kB");
        let needed =
            output.stderr.split("--memory-limit ").nth(1).unwrap().split(' ').next().unwrap().to_owned();
        output.failed(3, "need all their rows in one place");
        limited(command, by_sum, &needed).succeeded();
    }
    let count = sandbox.build(ORDERS).count();
    assert_mentions(
        limited(&["explain", "--format", "json"], ORDERS, "250kB").succeeded(),
        &format!("\"count\": \"{count}\""),
    );
}

#[cfg(target_os = "linux")]
#[test]
fn what_no_estimate_foresees_is_refused_before_it_takes_the_machine() {
    let sandbox = Sandbox::new();
    sandbox.write_table("t", "s", (0..150).map(|id| format!("{id}{}", "x".repeat(50_000))));
    let query = "SELECT a.s || b.s FROM t a, t b";
    let output = sandbox.run(&["build", "q", query, "--data", ".", "--memory-limit", "150MB"]);
    output.failed(3, "needs more memory than the limit of 150 MB");
    assert!(sandbox.store.list().unwrap().is_empty());
}
