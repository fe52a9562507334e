//! Random SQL on every kind of index gives what it gives on a plain table of the same rows.

use joindex::{Index, Join, Result, Value};

use crate::support::{Dice, Sandbox, lines, lines_of};

const COLUMNS: [&str; 7] = ["k", "j", "x", "id", "other", "y", "place"];

struct Case {
    index: Index,
    /// For each key of the written order, whether it descends, and whether its NULLs come first.
    directions: [(bool, bool); 5],
}

fn written((descending, nulls_first): (bool, bool)) -> String {
    format!(
        "{} NULLS {}",
        if descending { "DESC" } else { "ASC" },
        if nulls_first { "FIRST" } else { "LAST" }
    )
}

impl Case {
    fn new(sandbox: &Sandbox, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let is_sharded = seed % 5 == 4;
        let (rows, partners) = if is_sharded { (700, 900) } else { (dice.pick(&[0, 9, 40]), 4) };
        let row = |id: usize| {
            let mut or_null = |values: usize, spell: fn(usize) -> String| {
                if dice.below(7) == 0 { String::new() } else { spell(dice.below(values)) }
            };
            let (k, j) = (or_null(3, |own| format!("c{own}")), or_null(4, |own| own.to_string()));
            format!(
                "{id},{k},{j},{},{},{}",
                or_null(9, |own| format!("{own}.5")),
                dice.below(9),
                dice.below(partners)
            )
        };
        sandbox.write_table("t", "id,k,j,x,y,m", (0..rows).map(row));
        let directions = [(); 5].map(|()| (dice.below(2) == 0, dice.below(3) == 0));
        let [k, j, x, id, other] = directions.map(written);
        let on = dice.pick(&["a.m = b.m", "a.m = b.m AND a.id < b.id", "a.m = b.m OR a.id = b.y"]);
        let window = dice.pick(&["rank", "dense_rank", "cume_dist"]);
        let page = dice.pick(&["", "", "LIMIT 300 OFFSET 7"]);
        let join = sandbox.join(&format!(
            "SELECT a.k, a.j, a.x, a.id, b.id AS other, b.y, {window}() OVER (PARTITION BY a.k ORDER BY a.j {j}, a.x {x}) AS place
             FROM t a JOIN t b ON {on} ORDER BY 1 {k}, 2 {j}, 3 {x}, 4 {id}, 5 {other} {page}"
        ));
        let types = [("t.k", "text"), ("t.x", dice.pick(&["float", "decimal(9,1)"]))];
        let integers = ["t.id", "t.j", "t.y", "t.m"].map(|column| (column, "integer"));
        let join = types
            .into_iter()
            .chain(integers)
            .fold(join, |join, (column, own)| join.column_type(column, own.parse().unwrap()));
        let join = if is_sharded { join.memory_limit(260_000) } else { join.key(["id", "other"]) };
        let index = sandbox.try_build(&join).unwrap();
        assert_eq!(index.info().shards() > 1, is_sharded);
        Self { index, directions }
    }
}

/// Writes one query.
struct Author<'c> {
    case: &'c Case,
    dice: Dice,
    parameters: Vec<String>,
    /// Whether the contract has positions answer it.
    is_positional: bool,
}

impl Author<'_> {
    fn given(&mut self, literal: String, text: String) -> String {
        if self.dice.below(2) == 0 {
            return literal;
        }
        self.parameters.push(text);
        format!("${}", self.parameters.len())
    }

    fn value(&mut self, column: &str) -> String {
        let number = self.dice.below(if ["id", "other", "rowid"].contains(&column) { 30 } else { 5 });
        match (column, self.dice.below(12)) {
            (_, 0) => self.given("NULL".to_owned(), "\\N".to_owned()),
            ("k", _) => self.given(format!("'c{number}'"), format!("c{number}")),
            (_, 1) => format!("{number} - 1"),
            (_, 2) => format!("{number}e0"),
            ("x", _) | (_, 3) => self.given(format!("{number}.5"), format!("{number}.5")),
            _ => self.given(number.to_string(), number.to_string()),
        }
    }

    fn atom(&mut self, columns: &[&str]) -> String {
        let column = self.dice.pick(columns);
        let not = self.dice.pick(&["", "NOT "]);
        match self.dice.below(10) {
            0 => format!("{column} IS {not}NULL"),
            1 => format!("{column} {not}IN ({}, {})", self.value(column), self.value(column)),
            2 => format!("{column} {not}BETWEEN {} AND {}", self.value(column), self.value(column)),
            3 => format!("{column} IS {not}DISTINCT FROM ({})", self.value(column)),
            4 => format!("{} {} {column}", self.value(column), self.dice.pick(&["<", ">=", "="])),
            5 => format!("{column} = ANY (ARRAY[{}, {}])", self.value(column), self.value(column)),
            _ => format!(
                "{column} {} {}",
                self.dice.pick(&["=", "=", "<>", "<", "<=", ">", ">="]),
                self.value(column)
            ),
        }
    }

    fn condition(&mut self, depth: usize) -> String {
        match self.dice.below(if depth == 0 { 9 } else { 16 }) {
            0 => self
                .dice
                .pick(&["j % 2 = 0", "k LIKE '%1'", "j + x > 4", "coalesce(j, 1) = 1", "true"])
                .to_owned(),
            1 => format!(
                "(k, j) {} ({}, {})",
                self.dice.pick(&["<", ">=", "="]),
                self.value("k"),
                self.value("j")
            ),
            2 => format!("id = {} AND {}", self.value("id"), self.atom(&["other"])),
            3 => self.atom(&["rowid", "place"]),
            4 => {
                self.is_positional = false;
                self.dice
                    .pick(&["y % 3 = 1", "rowid + y > 9", "place * 2 < id", "y IN (SELECT j FROM q)"])
                    .to_owned()
            }
            5..=8 => self.atom(&["k", "k", "j", "x"]),
            9 => format!("NOT ({})", self.condition(depth - 1)),
            10 => format!("rowid >= (SELECT min(rowid) FROM q WHERE {})", self.condition(0)),
            11 | 12 => format!("({} OR {})", self.condition(depth - 1), self.condition(depth - 1)),
            _ => format!("{} AND {}", self.condition(depth - 1), self.condition(depth - 1)),
        }
    }

    /// It leaves no ties.
    fn order(&mut self) -> String {
        let (skipped, is_backward) = (self.dice.below(3), self.dice.below(3) == 0);
        let mut terms = Vec::new();
        for (column, &(descending, nulls_first)) in COLUMNS.iter().zip(&self.case.directions).skip(skipped) {
            let is_flipped = self.dice.below(8) == 0;
            self.is_positional &= !is_flipped || ["id", "other"].contains(column);
            terms.push(format!(
                "{column} {}",
                written((descending != is_backward, (nulls_first != is_backward) != is_flipped))
            ));
        }
        let position = if is_backward { "rowid DESC" } else { "rowid" };
        match self.dice.below(8) {
            0 => return position.to_owned(),
            1 => terms.splice(1.., [position.to_owned()]).for_each(drop),
            2 => {
                self.is_positional = false;
                terms.insert(
                    self.dice.below(2),
                    self.dice.pick(&["y", "place", "place DESC", "x + 1", "id DESC"]).to_owned(),
                );
            }
            _ => {}
        }
        terms.join(", ")
    }

    fn page(&mut self) -> String {
        let [limit, offset] =
            [9, self.case.index.count() as usize / 3 + 2].map(|most| self.dice.below(most).to_string());
        match self.dice.below(3) {
            0 => String::new(),
            _ => format!(
                "LIMIT {} OFFSET {}",
                self.given(limit.clone(), limit),
                self.given(offset.clone(), offset)
            ),
        }
    }

    fn query(&mut self) -> String {
        let from = format!("FROM q WHERE {}", self.condition(2));
        let key = self.dice.pick(&["k", "j", "x", "rowid"]);
        match self.dice.below(12) {
            0 => format!("SELECT count(*) FROM (SELECT y {from} ORDER BY y)"),
            1 => format!(
                "SELECT j, count(*), count(x), count(*) FILTER (WHERE {}) {from} GROUP BY j HAVING count(*) > 1 ORDER BY 2 DESC, 1 {}",
                self.atom(&["k", "x"]),
                self.page()
            ),
            2 => {
                format!("SELECT min({key}), max({key}), quantile_disc({key}, 0.3), count(DISTINCT k) {from}")
            }
            3 => format!("SELECT k || '!', median(j), max(x) {from} GROUP BY 1 ORDER BY 1"),
            4 => format!("SELECT DISTINCT j % 2, k {from} ORDER BY 2, 1 {}", self.page()),
            5 => {
                format!("SELECT id, other, count(*) OVER () {from} ORDER BY {} {}", self.order(), self.page())
            }
            6 => format!(
                "(SELECT id, k {from} ORDER BY {} LIMIT 3) UNION ALL (SELECT count(*), min(k) FROM q) ORDER BY ALL",
                self.order()
            ),
            7 => {
                self.is_positional = false;
                format!(
                    "SELECT y, sum(x), count(z) FROM (SELECT * {from}) LEFT JOIN (SELECT rowid AS y, id AS z FROM q WHERE {}) USING (y) GROUP BY y ORDER BY y",
                    self.condition(0)
                )
            }
            _ => format!(
                "SELECT {} {from} ORDER BY {} {}",
                self.dice.pick(&["*", "rowid, x + 1, upper(k), place", "y"]),
                self.order(),
                self.page()
            ),
        }
    }
}

/// Returns whether it was answered under a budget of 0.
fn check(case: &Case, seed: u64) -> Result<bool> {
    let mut author = Author { case, dice: Dice::new(seed), parameters: Vec::new(), is_positional: true };
    let query = author.query();
    let values: Vec<Value<'_>> =
        author.parameters.iter().map(|text| joindex::Type::Text.parse(text).unwrap()).collect();
    eprintln!("{seed}: {query} with {values:?} on {}", case.index.info().query());
    let with_values = |join: Join| values.iter().copied().fold(join.threads(1), Join::param);
    let rows: Vec<_> = case.index.batches(..).collect::<Result<_>>()?;
    let wanted = with_values(Join::new(&query).arrow_table("q", case.index.schema(), rows)).query()?;

    let join = Join::new(&query).index("q", &case.index).threads(1);
    let join = if author.is_positional { join.max_rows(0) } else { join };
    let answers = with_values(join.clone()).answers()?;
    assert_eq!(lines_of(&answers)?, lines(&wanted));
    assert_eq!(lines_of(&join.prepare()?.run(&values)?)?, lines(&wanted));
    assert_eq!(lines(&with_values(join).query()?), lines(&wanted));
    if case.index.count() > 0 {
        assert_eq!(answers.columns(), wanted.columns());
    }
    Ok(author.is_positional)
}

#[test]
fn an_index_answers_as_a_table_of_its_rows_does() {
    let cases = std::env::var("PROPTEST_CASES").map_or(20, |cases| cases.parse().unwrap());
    let (sandbox, mut positional) = (Sandbox::new(), 0);
    for seed in 0..cases {
        let case = Case::new(&sandbox, seed);
        positional += (0..30).filter(|query| check(&case, seed * 100 + query).unwrap()).count() as u64;
    }
    assert!(positional > 10 * cases, "{positional}");
}
