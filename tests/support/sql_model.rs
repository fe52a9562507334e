//! Random SQL over small tables of integers, each piece with its meaning as a closure over nested loops.

use std::{collections::BTreeMap, rc::Rc};

use super::{Dice, Sandbox, model::Cell};

const COLUMNS: [&str; 4] = ["id", "k", "x", "y"];
const TABLES: usize = 3;

type Meaning = dyn Fn(&[Cell]) -> Cell;

/// An expression: its text, and its value in a row. A condition is 0 or 1.
#[derive(Clone)]
pub struct Term {
    pub sql: String,
    value: Rc<Meaning>,
}

/// A `FROM` clause or a whole query, and its rows.
#[derive(Clone)]
pub struct Table {
    pub sql: String,
    pub rows: Vec<Vec<Cell>>,
}

pub struct Generator {
    pub dice: Dice,
    tables: Vec<Vec<Vec<Cell>>>,
}

impl Term {
    pub fn new(sql: String, value: impl Fn(&[Cell]) -> Cell + 'static) -> Self {
        Self { sql, value: Rc::new(value) }
    }

    /// A column of the table at this place in `FROM`, whose alias is the letter of that number.
    pub fn column(place: usize, name: &str) -> Self {
        let at = place * COLUMNS.len() + COLUMNS.iter().position(|&own| own == name).unwrap();
        Self::new(format!("{}.{name}", alias(place)), move |row| row[at])
    }

    pub fn constant(number: i64) -> Self {
        Self::new(format!("({number})"), move |_| Some(number))
    }

    pub fn of(&self, row: &[Cell]) -> Cell {
        (self.value)(row)
    }

    pub fn holds(&self, row: &[Cell]) -> bool {
        self.of(row) == Some(1)
    }

    /// `template` has `$` for this term and `@` for the other.
    pub fn with(self, template: &str, other: Self, apply: impl Fn(Cell, Cell) -> Cell + 'static) -> Self {
        let sql =
            format!("({})", template.replace('@', "\0").replace('$', &self.sql).replace('\0', &other.sql));
        Self::new(sql, move |row| apply(self.of(row), other.of(row)))
    }

    pub fn compared(self, operator: &str, other: Self) -> Self {
        let apply: fn(Cell, Cell) -> Option<bool> = match operator {
            "=" => |a, b| Some(a? == b?),
            "<>" => |a, b| Some(a? != b?),
            "<" => |a, b| Some(a? < b?),
            "<=" => |a, b| Some(a? <= b?),
            ">" => |a, b| Some(a? > b?),
            ">=" => |a, b| Some(a? >= b?),
            _ => |a, b| Some(a != b),
        };
        self.with(&format!("$ {operator} @"), other, move |a, b| apply(a, b).map(i64::from))
    }

    pub fn and(self, other: Self) -> Self {
        self.with("$ AND @", other, |a, b| if a == Some(0) || b == Some(0) { Some(0) } else { a.and(b) })
    }

    pub fn or(self, other: Self) -> Self {
        self.with("$ OR @", other, |a, b| if a == Some(1) || b == Some(1) { Some(1) } else { a.and(b) })
    }

    pub fn negated(self) -> Self {
        Self::new(format!("(NOT {})", self.sql), move |row| Some(1 - self.of(row)?))
    }
}

pub fn alias(place: usize) -> char {
    char::from(b'a' + place as u8)
}

pub const COMPARISONS: [&str; 6] = ["<", "<=", ">", ">=", "<>", "IS DISTINCT FROM"];

pub const ADDITIVE: [&str; 4] = ["count(*)", "count($)", "sum($)", "count(*) FILTER (WHERE $ > 0)"];
pub const EXTREMES: [&str; 2] = ["min($)", "max($)"];
pub const QUANTILES: [&str; 3] = [
    "quantile_disc($, 0.3)",
    "CAST(2 * median($) AS BIGINT)",
    "percentile_disc(0.1) WITHIN GROUP (ORDER BY $ DESC)",
];
pub const OF_DISTINCT: [&str; 2] = ["count(DISTINCT $)", "sum(DISTINCT $)"];

fn aggregate(template: &str, cells: Vec<Cell>) -> Cell {
    let mut values: Vec<i64> = cells.iter().flatten().copied().collect();
    values.sort_unstable();
    if template.contains("DISTINCT") {
        values.dedup();
    }
    let len = values.len();
    Some(match template.split('(').next().unwrap() {
        "count" if template.contains("FILTER") => values.iter().filter(|&&value| value > 0).count() as i64,
        "count" => (if template.contains('*') { cells.len() } else { len }) as i64,
        _ if len == 0 => return None,
        "sum" => values.iter().sum(),
        "min" => values[0],
        "max" => values[len - 1],
        "quantile_disc" => values[(3 * len).div_ceil(10) - 1],
        "percentile_disc" => values[len - len.div_ceil(10)],
        _ => values[(len - 1) / 2] + values[len / 2],
    })
}

impl Generator {
    /// Writes the tables `t0`, `t1`, …, in which `id` is a key.
    pub fn new(seed: u64, sandbox: &Sandbox) -> Self {
        let mut dice = Dice::new(seed);
        let mut tables = Vec::new();
        for table in 0..TABLES {
            let len = [0, 1, 5, 7, 9, 11, 14][dice.below(7)];
            let mut cell = |values: usize| (dice.below(8) > 0).then(|| dice.below(values) as i64 - 1);
            let rows: Vec<Vec<Cell>> =
                (0..len).map(|id| vec![Some(id * 7 % 17), cell(3), cell(6), cell(6)]).collect();
            let spell = |cell: &Cell| cell.map_or(String::new(), |number| number.to_string());
            let lines = rows.iter().map(|row| row.iter().map(spell).collect::<Vec<_>>().join(","));
            sandbox.write_table(&format!("t{table}"), &COLUMNS.join(","), lines);
            tables.push(rows);
        }
        Self { dice, tables }
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.dice.below(choices.len())].clone()
    }

    pub fn coin(&mut self) -> bool {
        self.dice.below(2) == 0
    }

    /// Any table, under the alias of this place.
    pub fn table(&mut self, place: usize) -> Table {
        let table = self.dice.below(TABLES);
        Table { sql: format!("t{table} {}", alias(place)), rows: self.tables[table].clone() }
    }

    pub fn column(&mut self, places: &[usize]) -> Term {
        Term::column(self.pick(places), self.pick(&COLUMNS))
    }

    pub fn number(&mut self, places: &[usize], depth: usize) -> Term {
        if depth == 0 || self.dice.below(4) == 0 {
            return self.column(places);
        }
        let left = self.number(places, depth - 1);
        let right =
            if self.coin() { self.number(places, depth - 1) } else { Term::constant(self.pick(&[-2, 1, 3])) };
        match self.dice.below(11) {
            0 => left.with("$ + @", right, |a, b| Some(a? + b?)),
            1 => left.with("$ - @", right, |a, b| Some(a? - b?)),
            2 => left.with("$ * @", right, |a, b| Some(a? * b?)),
            3 => left.with("$ // nullif(@, 0)", right, |a, b| a?.checked_div(b?)),
            4 => left.with("CASE WHEN @ <> 0 THEN $ % @ END", right, |a, b| a?.checked_rem(b?)),
            5 => left.with("abs($ - @)", right, |a, b| Some((a? - b?).abs())),
            6 => left.with("coalesce($, @)", right, Cell::or),
            7 => left.with("greatest($, @)", right, Cell::max),
            8 => {
                left.with("length($ || '/' || @)", right, |a, b| Some(format!("{}/{}", a?, b?).len() as i64))
            }
            9 => left.with("CAST(round($ / 2 + @) AS BIGINT)", right, |a, b| {
                Some((a? as f64 / 2.0 + b? as f64).round() as i64)
            }),
            _ => {
                let condition = self.condition(places, depth - 1);
                let sql = format!("CASE WHEN {} THEN {} ELSE {} END", condition.sql, left.sql, right.sql);
                Term::new(sql, move |row| if condition.holds(row) { left.of(row) } else { right.of(row) })
            }
        }
    }

    pub fn condition(&mut self, places: &[usize], depth: usize) -> Term {
        match if depth == 0 { 0 } else { self.dice.below(7) } {
            0..=2 => self.number(places, depth).compared(self.pick(&COMPARISONS), self.number(places, depth)),
            3 => self.number(places, depth).with("$ IN (0, 2, @)", self.column(places), |a, b| {
                if [Some(0), Some(2), b].contains(&Some(a?)) { Some(1) } else { b.and(Some(0)) }
            }),
            4 => self.condition(places, depth - 1).and(self.condition(places, depth - 1)),
            5 => self.condition(places, depth - 1).or(self.condition(places, depth - 1)),
            _ => self.condition(places, depth - 1).negated(),
        }
    }
}

impl Table {
    pub fn joined(self, other: Self, on: &Term) -> Self {
        let pairs =
            self.rows.iter().flat_map(|left| other.rows.iter().map(move |right| [&left[..], right].concat()));
        Self {
            sql: format!("{} JOIN {} ON {}", self.sql, other.sql, on.sql),
            rows: pairs.filter(|row| on.holds(row)).collect(),
        }
    }

    /// `kind` is `LEFT`, `RIGHT` or `FULL`. `place` is that of the other table.
    pub fn outer_joined(self, kind: &str, other: Self, place: usize, on: &Term) -> Self {
        let pair = |left: &[Cell], right: &[Cell]| [left, right].concat();
        let (no_left, no_right) = (vec![None; place * COLUMNS.len()], vec![None; COLUMNS.len()]);
        let mut rows = self.clone().joined(other.clone(), on).rows;
        if kind != "RIGHT" {
            let lonely =
                self.rows.iter().filter(|left| !other.rows.iter().any(|right| on.holds(&pair(left, right))));
            rows.extend(lonely.map(|left| pair(left, &no_right)));
        }
        if kind != "LEFT" {
            let lonely =
                other.rows.iter().filter(|right| !self.rows.iter().any(|left| on.holds(&pair(left, right))));
            rows.extend(lonely.map(|right| pair(&no_left, right)));
        }
        Self { sql: format!("{} {kind} JOIN {} ON {}", self.sql, other.sql, on.sql), rows }
    }

    /// This table has the place after those of the outer query.
    pub fn exists(self, on: Term) -> Term {
        let sql = format!("EXISTS (SELECT 1 FROM {} WHERE {})", self.sql, on.sql);
        Term::new(sql, move |outer| Some(self.rows.iter().any(|row| on.holds(&[outer, row].concat())).into()))
    }

    /// `value IN (SELECT output …)`, with the places as for [`Table::exists`].
    pub fn contains(self, output: Term, on: Term, value: Term) -> Term {
        let sql = format!("({} IN (SELECT {} FROM {} WHERE {}))", value.sql, output.sql, self.sql, on.sql);
        Term::new(sql, move |outer| {
            let rows = self.rows.iter().map(|row| [outer, row].concat()).filter(|row| on.holds(row));
            let verdicts: Vec<Option<bool>> =
                rows.map(|row| Some(output.of(&row)? == value.of(outer)?)).collect();
            if verdicts.contains(&Some(true)) { Some(1) } else { (!verdicts.contains(&None)).then_some(0) }
        })
    }

    pub fn combined(mut self, operator: &str, other: Self) -> Self {
        match operator {
            "INTERSECT" => self.rows.retain(|row| other.rows.contains(row)),
            "EXCEPT" => self.rows.retain(|row| !other.rows.contains(row)),
            _ => self.rows.extend(other.rows),
        }
        if operator != "UNION ALL" {
            self.rows.sort();
            self.rows.dedup();
        }
        Self { sql: format!("({}) {operator} ({})", self.sql, other.sql), rows: self.rows }
    }

    pub fn filtered(mut self, condition: &Term) -> Self {
        self.rows.retain(|row| condition.holds(row));
        Self { sql: format!("{} WHERE {}", self.sql, condition.sql), rows: self.rows }
    }

    /// The outputs are called `c0`, `c1`, ….
    pub fn selected(self, outputs: &[Term]) -> Self {
        let items: Vec<String> =
            outputs.iter().enumerate().map(|(at, output)| format!("{} AS c{at}", output.sql)).collect();
        let rows =
            self.rows.iter().map(|row| outputs.iter().map(|output| output.of(row)).collect()).collect();
        Self { sql: format!("SELECT {} FROM {}", items.join(", "), self.sql), rows }
    }

    /// The keys and then the aggregates, each a template with `$` for its argument, called as in [`Table::selected`].
    pub fn grouped(self, keys: &[Term], aggregates: &[(&str, Term)]) -> Self {
        let mut groups: BTreeMap<Vec<Cell>, Vec<&[Cell]>> = BTreeMap::new();
        groups.extend(keys.is_empty().then(Default::default));
        for row in &self.rows {
            groups.entry(keys.iter().map(|key| key.of(row)).collect()).or_default().push(row);
        }
        let row = |(key, rows): (Vec<Cell>, Vec<&[Cell]>)| {
            let values = aggregates.iter().map(|(template, argument)| {
                aggregate(template, rows.iter().map(|row| argument.of(row)).collect())
            });
            key.into_iter().chain(values).collect()
        };
        let calls = aggregates.iter().map(|(template, argument)| template.replace('$', &argument.sql));
        let items = keys.iter().map(|key| key.sql.clone()).chain(calls).enumerate();
        let items: Vec<String> = items.map(|(at, item)| format!("{item} AS c{at}")).collect();
        Self {
            sql: format!("SELECT {} FROM {} GROUP BY ALL", items.join(", "), self.sql),
            rows: groups.into_iter().map(row).collect(),
        }
    }

    pub fn distinct(mut self) -> Self {
        self.rows.sort();
        self.rows.dedup();
        Self { sql: self.sql.replacen("SELECT", "SELECT DISTINCT", 1), rows: self.rows }
    }
}
