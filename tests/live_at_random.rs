//! After random changes, a live index has the answers of its query on the changed tables, and has got them by patches.

use std::collections::{BTreeMap, BTreeSet};

use joindex::{Changes, Index, Join, Session, Type};

use crate::support::{
    Dice, Sandbox, line, lines,
    reading::{assert_every_way_of_reading_agrees, assert_rank_inverts_get},
};

const HEADER: &str = "id,k,j,x,s";
const COMMITS: usize = 8;

/// The tables `a` and `b` have the primary key `id`, and `c` has none.
const PATCHED: &[&str] = &[
    "SELECT id, x * 2 AS y, upper(s) FROM a WHERE x > 2 ORDER BY s DESC, j",
    "SELECT x, s FROM c ORDER BY x",
    "SELECT a.id, b.id, b.s FROM a JOIN b USING (k) ORDER BY a.x DESC, a.id",
    "SELECT a.s, b.x + c.x AS total FROM a JOIN b ON a.k = b.id JOIN c ON c.j = b.j ORDER BY b.s",
    "SELECT p.id, q.id FROM a p JOIN a q ON p.k = q.k AND p.j = q.j AND p.x < q.x ORDER BY p.k, p.id",
    "SELECT a.id, b.id FROM a JOIN b ON a.k IS NOT DISTINCT FROM b.k OR a.j = b.j ORDER BY a.id, b.id",
    "SELECT a.id, a.k, b.id, b.x FROM a LEFT JOIN b ON a.k = b.k AND b.x > 3 ORDER BY a.id, b.x",
    "SELECT a.id, b.id, c.s FROM a FULL JOIN b ON a.k = b.id LEFT JOIN c ON c.k = b.k ORDER BY 1, 2, 3",
    "SELECT a.id, a.s FROM a LEFT JOIN b ON a.id = b.k WHERE b.id IS NULL ORDER BY a.id",
    "SELECT id FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.k = a.k AND b.x > a.x) ORDER BY x",
    "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b JOIN c USING (j) WHERE b.k = a.id AND c.x = 1) ORDER BY id",
    "SELECT id FROM a WHERE k IN (SELECT j FROM b WHERE x < 4) OR j NOT IN (SELECT k FROM c WHERE x = 0) ORDER BY id",
    "SELECT id FROM a WHERE id IN (SELECT k FROM b GROUP BY k HAVING count(*) > 1) ORDER BY id",
    "SELECT id, (SELECT max(b.x) FROM b WHERE b.k = a.id) AS best, (SELECT count(*) FROM c WHERE c.k = a.k) AS n FROM a ORDER BY id",
    "SELECT a.id, a.s, sum(b.x) AS points FROM a JOIN b ON b.k = a.id GROUP BY a.id, a.s ORDER BY points DESC, a.id",
    "SELECT b.j, count(a.id), median(a.x), count(DISTINCT b.s) FROM a LEFT JOIN b ON b.id = a.k GROUP BY b.j ORDER BY 1",
    "SELECT n, count(*) FROM (SELECT k, count(*) AS n FROM c GROUP BY k) GROUP BY n ORDER BY n",
    "SELECT count(*), min(s) FROM a",
    "SELECT DISTINCT a.k, b.s FROM a JOIN b USING (k) ORDER BY a.k",
    "SELECT k, j FROM a UNION SELECT k, j FROM b EXCEPT SELECT j, k FROM c ORDER BY 1, 2",
    "SELECT id, rank() OVER (ORDER BY x DESC), dense_rank() OVER (ORDER BY x DESC), cume_dist() OVER (ORDER BY x DESC) FROM a ORDER BY x DESC, id",
    "SELECT id, rank() OVER (ORDER BY x), EXISTS (SELECT 1 FROM b WHERE b.k = a.k), x * 100 // (SELECT sum(x) FROM c) FROM a ORDER BY x, id",
    "SELECT a.id, b.id, rank() OVER (PARTITION BY b.s ORDER BY a.x) FROM a JOIN b ON a.k = b.id ORDER BY b.s, a.x, a.id",
    "SELECT a.id, sum(b.x) AS points, dense_rank() OVER (ORDER BY sum(b.x) DESC) FROM a JOIN b ON b.k = a.id GROUP BY a.id ORDER BY points DESC, a.id",
];

const REBUILT: &[&str] = &[
    "SELECT id, x FROM a ORDER BY x, id LIMIT 5 OFFSET 2",
    "SELECT id, sum(x) OVER (PARTITION BY k ORDER BY id) FROM a ORDER BY id",
    "SELECT id, s FROM a WHERE s COLLATE NOCASE IN (SELECT upper(s) FROM b WHERE x = 1) ORDER BY id",
    "SELECT k, string_agg(s, '' ORDER BY id) FROM a GROUP BY k ORDER BY k",
];

struct Tables {
    sandbox: Sandbox,
    dice: Dice,
    /// Each row is its id and its line.
    rows: BTreeMap<&'static str, Vec<(usize, String)>>,
    /// How many ids and values of `k` there are.
    spread: usize,
    /// What each text starts with.
    prefix: String,
}

impl Tables {
    fn new(seed: u64) -> Self {
        let spread = [6, 40][seed as usize % 2];
        let mut tables = Self {
            sandbox: Sandbox::new(),
            dice: Dice::new(seed),
            rows: BTreeMap::new(),
            spread,
            prefix: "s".to_owned(),
        };
        for name in ["a", "b", "c"] {
            let rows = (0..spread)
                .map(|id| (id, tables.row(id)))
                .chain([(spread, format!("{spread},1,1,1,s1"))])
                .collect();
            tables.rows.insert(name, rows);
        }
        tables
    }

    fn row(&mut self, id: usize) -> String {
        let mut cell = |values: usize, prefix: &str| match self.dice.below(8) {
            0 => String::new(),
            _ => format!("{prefix}{}", self.dice.below(values)),
        };
        format!(
            "{id},{},{},{},{}",
            cell(self.spread, ""),
            cell(self.spread / 2, ""),
            cell(9, ""),
            cell(5, &self.prefix)
        )
    }

    /// The query on the rows as they are now.
    fn join(&self, query: &str) -> Join {
        let typed = |join: Join, (name, rows): (&&str, &Vec<(usize, String)>)| {
            self.sandbox.write_table(name, HEADER, rows.iter().map(|(_, line)| line.clone()));
            let typed = |join: Join, column| {
                join.column_type(
                    format!("{name}.{column}"),
                    if column == "s" { Type::Text } else { Type::Integer },
                )
            };
            HEADER.split(',').fold(join, typed)
        };
        self.rows.iter().fold(self.sandbox.join(query), typed)
    }

    fn change(&mut self, name: &'static str, changes: Changes) -> Changes {
        let (mut deletes, mut upserts) = (Vec::new(), Vec::new());
        for _ in 0..self.dice.below(3).min(self.rows[name].len()) {
            let at = self.dice.below(self.rows[name].len());
            deletes.push(self.rows.get_mut(name).unwrap().swap_remove(at).1);
        }
        for _ in 0..self.dice.below(3) + 1 {
            let id = self.dice.below(self.spread + 2);
            upserts.push(self.row(id));
            let rows = self.rows.get_mut(name).unwrap();
            rows.retain(|&(own, _)| own != id || name == "c");
            rows.extend(upserts.last().map(|line| (id, line.clone())));
        }
        let [deletes, upserts] = [("deletes", deletes), ("upserts", upserts)].map(|(kind, lines)| {
            self.sandbox.write_table(&format!("changes/{kind}-{name}"), HEADER, lines);
            self.sandbox.path(&format!("changes/{kind}-{name}.csv"))
        });
        changes.upsert(name, upserts).delete(name, deletes)
    }
}

/// Ties may be in any order.
fn assert_has_the_answers(index: &Index, wanted: &Index, query: &str) {
    let written_keys = query.rsplit_once("ORDER BY").map_or(0, |(_, keys)| keys.split(',').count());
    let answers = |index: &Index| {
        let keys = (0..index.count()).map(|position| line(&index.keys_at(position).unwrap()[..written_keys]));
        let mut rows = lines(index);
        rows.sort();
        (rows, Vec::from_iter(keys))
    };
    assert_eq!(answers(index), answers(wanted), "{query}");
    index.verify().unwrap();
    assert_every_way_of_reading_agrees(&index.with_hidden_columns());
    assert_rank_inverts_get(&index.with_hidden_columns());
}

/// Returns how many commits built the index again.
fn rebuilds(query: &str, seed: u64) -> usize {
    let mut tables = Tables::new(seed);
    let is_read = |name: &&str| {
        ["FROM", "JOIN"]
            .iter()
            .any(|word| format!("{query} ").replace(')', " ").contains(&format!("{word} {name} ")))
    };
    let names = Vec::from_iter(["a", "b", "c"].into_iter().filter(is_read));
    let keyed = names.iter().filter(|&&name| name != "c");
    let join = keyed.fold(tables.join(query).live(), |join, &name| join.primary_key(name, ["id"]));
    tables.sandbox.try_build(&join).unwrap();
    let (store, mut rebuilds) = (tables.sandbox.store.clone(), 0);
    let session = Session::new(store.clone());
    for _ in 0..COMMITS {
        let first = tables.dice.below(names.len());
        let changed = names.iter().cycle().skip(first).take(1 + tables.dice.below(names.len()));
        let changes = changed.fold(Changes::new(), |changes, name| tables.change(name, changes));
        // The session must then catch up.
        let applied =
            if tables.dice.below(4) == 0 { store.apply("q", &changes) } else { session.apply("q", &changes) }
                .unwrap();
        rebuilds += usize::from(applied.was_rebuilt);
        assert_has_the_answers(&applied.index, &tables.join(query).query().unwrap(), query);
        for reopened in [store.index("q"), session.index("q")].map(Result::unwrap) {
            assert_eq!((reopened.id(), lines(&reopened)), (applied.index.id(), lines(&applied.index)));
        }
    }
    assert_eq!(join.explain().unwrap().to_string().contains(": a build, as"), rebuilds > 0, "{query}");
    rebuilds
}

#[test]
fn joins_subqueries_groups_and_ranks_are_patched() {
    let is_rebuilt = |&(query, seed): &(&&str, u64)| rebuilds(query, seed) > 0;
    let cases = PATCHED.iter().zip(0..).flat_map(|(query, at)| [(query, 2 * at), (query, 2 * at + 1)]);
    assert_eq!(Vec::from_iter(cases.filter(is_rebuilt)), []);
}

#[test]
fn any_other_query_is_built_again() {
    REBUILT.iter().zip(0..).for_each(|(query, seed)| assert!(rebuilds(query, seed) > 0, "{query}"));
}

#[test]
fn commits_that_are_made_during_a_compaction_are_in_its_result() {
    let query = "SELECT a.id, a.s, count(c.s), max(c.x) AS best, rank() OVER (ORDER BY max(c.x))
                 FROM a LEFT JOIN c ON c.k = a.id GROUP BY a.id, a.s ORDER BY best, a.id";
    let mut tables = Tables::new(1);
    tables.sandbox.try_build(&tables.join(query).primary_key("a", ["id"])).unwrap();
    tables.prefix = "s".repeat(10_000);
    let (store, mut generations) = (tables.sandbox.store.clone(), BTreeSet::new());
    let sessions = [(); 2].map(|()| Session::new(store.clone()));
    while generations.len() < 5 {
        let changes =
            ["a", "c"].into_iter().fold(Changes::new(), |changes, name| tables.change(name, changes));
        let applied = sessions[tables.dice.below(2)].apply("q", &changes).unwrap();
        assert!(!applied.was_rebuilt);
        if generations.insert(applied.index.path().to_owned()) {
            assert_has_the_answers(&applied.index, &tables.join(query).query().unwrap(), query);
        }
    }
}
