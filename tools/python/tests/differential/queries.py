"""Random queries, in which every feature may be nested in every other.

All tables and subqueries of a case have the same few columns, so any of them can stand in for any other.
"""

import itertools
import re
from contextlib import suppress
from dataclasses import dataclass

from . import tables
from .analytics import Analytics
from .answers import Unsettled, of_duckdb
from .expressions import COMPARABLE, DIRECTIONS, OPERATORS, Expressions
from .tree import Node, listed, optional, text

# A longer query takes the time of a hundred others.
LONGEST_QUERY = 2000
JOINS = ["JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
SET_OPERATORS = [
    "UNION ALL",
    "UNION ALL",
    "UNION",
    "INTERSECT",
    "EXCEPT",
    "INTERSECT ALL",
    "EXCEPT ALL",
    "UNION ALL BY NAME",
]
AGGREGATES = {
    "int": [
        "count(*)",
        "count({int})",
        "count(DISTINCT {int})",
        "count(*) FILTER (WHERE {bool})",
        "count_if({bool})::BIGINT",
    ],
    "bool": ["bool_and({bool})", "bool_or({bool})"],
    # Beside a sum of 38 digits, DuckDB would drop the places of other decimals.
    "exact": [
        "sum({exact})::DECIMAL(18, 4)",
        "sum(DISTINCT {int})::BIGINT",
        "(sum({int}) FILTER (WHERE {bool}))::BIGINT",
    ],
    "float": ["median({int})", "quantile_cont({int}, 0.25)"],
    "moment": ["median({date})"],
}
OF_ANY_FAMILY = ["min({T})", "max({T})", "quantile_disc({T}, 0.5)"]
# No two terms cancel, so the order in which they are added up changes only the last digits.
INEXACT_AGGREGATES = [
    "sum(abs({float}))",
    "avg(abs({float}))",
    "avg({exact})",
    "sum({exact})",
    "sum(abs({exact}) / 3)",
    "round(stddev({int}), 6)",
    "round(var_pop({int}) + 0.0000001, 6)",
    "round(covar_samp({int}, {int}) + 0.0000001, 6)",
]


@dataclass(frozen=True)
class Case:
    query: Node
    tables: dict
    # These columns must come in DuckDB's order.
    sorted_columns: range
    # These columns are declared as the key.
    key: tuple


@dataclass
class From:
    """A FROM clause with its WHERE, and the columns that it brings into scope, table by table."""

    clause: Node
    scopes: list
    # Integers that are not 0 in any answer, but may be in other combinations of rows.
    divisors: list


def random_case(rng):
    """Most random queries have no answers, which would hide most faults, so up to three are drawn."""
    cases = (Generator(rng).case() for _ in itertools.count())
    for case in itertools.islice((case for case in cases if len(str(case.query)) <= LONGEST_QUERY), 3):
        with suppress(Unsettled):
            if of_duckdb(str(case.query), case.tables):
                break
    return case


class Generator(Analytics):
    def __init__(self, rng):
        self.rng = rng
        self.is_extreme = rng.random() < 0.3
        families = [*COMPARABLE, "exact", "text", *["float"] * (6 if self.is_extreme else 1)]
        self.columns = {"k": "int", "j": "int", "x": rng.choice(families), "y": rng.choice(families)}
        self.named_queries = []
        self.aliases = 0

    def chance(self, share):
        return self.rng.random() < share

    def case(self):
        rng, depth = self.rng, self.rng.choice([0, 1, 1, 2, 2, 3])
        definitions = []
        for name in ["w0", "w1"][: rng.choice([0, 0, 0, 1, 2])]:
            definitions.append(text(name, " AS ", self.relation(1)))
            self.named_queries.append(name)
        roots = [self.any_outputs, self.any_aggregates, self.all_columns, self.ranked_answers]
        root = rng.choices(roots, [4, 2, 4, 1.5])[0]
        query, width, sorted_columns = root(depth)
        if definitions:
            query = text(optional("WITH ", listed(definitions), " "), query)
        rows = {name: tables.random_table(rng, self.columns, self.is_extreme) for name in tables.NAMES}
        return Case(query, rows, sorted_columns, tuple(rng.sample(range(width), rng.randint(1, width))))

    def any_outputs(self, depth):
        source = self.source(depth)
        is_distinct = self.chance(0.2)
        outputs = [
            self.value(source, self.over(source).family(), depth) for _ in range(self.rng.randint(1, 4))
        ]
        riders = []
        if not is_distinct and self.chance(0.3):
            riders.append(self.rng.choice([self.over(source).inexact(), self.over(source).column("list")]))
        select = text(
            "SELECT ", optional("DISTINCT " * is_distinct), self.numbered(outputs + riders), source.clause
        )
        return self.sorted_root(select, len(outputs), is_paged=not riders and self.chance(0.3))

    def any_aggregates(self, depth):
        source = self.source(depth)
        keys = [
            self.value(source, self.over(source).family(), 0) for _ in range(self.rng.choice([0, 1, 1, 2]))
        ]
        exact = [self.aggregate(source, self.over(source).family()) for _ in range(self.rng.randint(1, 2))]
        inexact = [self.over(source).of(self.rng.choice(INEXACT_AGGREGATES), "aggregate", 2)]
        if source.divisors and self.chance(0.5):
            inexact = [text("sum(1 / abs(", self.rng.choice(source.divisors), "))")]
        groups = text(" GROUP BY ", listed(map(str, range(1, len(keys) + 1)))) if keys else ""
        select = text(
            "SELECT ", self.numbered(keys + exact + inexact), source.clause, groups, self.having(source)
        )
        return self.sorted_root(select, len(keys + exact), is_paged=False)

    def all_columns(self, depth):
        outputs, width = self.numbered(self.columns), len(self.columns)
        if self.chance(0.15):
            # A query that only reads a sorted subquery keeps its order.
            where = self.over_alias("q").any("bool") if self.chance(0.5) else "true"
            inner = text(*self.sorted_select(depth).parts)
            return text("SELECT ", outputs, " FROM ", inner, " q WHERE ", where), width, range(width)
        select = text("SELECT ", outputs, " FROM ", self.relation(depth + 1), " q")
        return self.sorted_root(select, width, is_paged=self.chance(0.2))

    def sorted_root(self, select, width, is_paged):
        """Sorts by some of the first `width` outputs, or for a page, by all."""
        keys = width if is_paged else self.rng.randint(0, width)
        order = ", ".join(f"c{at}{self.rng.choice(DIRECTIONS)}" for at in range(keys))
        return (
            text(select, f" ORDER BY {order}" * bool(keys), self.page() if is_paged else ""),
            width,
            range(keys),
        )

    def numbered(self, outputs):
        return listed(text(output, f" AS c{at}") for at, output in enumerate(outputs))

    def named(self, output):
        return listed(text(output(name, family), f" AS {name}") for name, family in self.columns.items())

    def page(self):
        return optional(
            f" LIMIT {self.rng.choice([0, 1, 1, 2, 3, 5, 9])}", self.rng.choice(["", "", " OFFSET 2"])
        )

    def relation(self, depth):
        """A subquery in parentheses that has the shared columns."""
        kinds = [self.select, self.distinct, self.sorted_select, self.groups, self.set_operation, self.using]
        analytics = [
            self.windows_of_peers,
            self.windows_of_rows,
            self.first_of_each,
            self.as_of,
            self.lateral,
        ]
        weights = [8, 2, 4, 3, 4, 1, *[1.5] * len(analytics), 0.5, 0.3]
        kind = self.rng.choices([*kinds, *analytics, self.whole_sample, self.values], weights)[0]
        return Node("relation", (kind(depth - 1),), "(SELECT k, j, x, y FROM t0)")

    def select(self, depth):
        source = self.source(depth)
        return text("(SELECT ", self.outputs(source, depth), source.clause, ")")

    def distinct(self, depth):
        source = self.source(depth)
        return text("(SELECT DISTINCT ", self.outputs(source, depth), source.clause, ")")

    def sorted_select(self, depth):
        """Its order is total, or its page would be any rows."""
        source = self.source(depth)
        key = self.value(source, self.over(source).family(), 0)
        # A constant alone would be an ordinal.
        key = key if re.search(r"r\d+\.", str(key)) else self.over(source).column("int")
        first = text(*key.parts, self.rng.choice(DIRECTIONS))
        ordinals = ", ".join(f"{at}{self.rng.choice(DIRECTIONS)}" for at in self.rng.sample(range(1, 5), 4))
        order = text(" ORDER BY ", optional(first, ", ") if self.chance(0.7) else "", ordinals)
        page = self.page() if self.chance(0.6) else ""
        return text("(SELECT ", self.outputs(source, depth), source.clause, order, page, ")")

    def groups(self, depth):
        source = self.source(depth)
        keys = self.rng.sample(list(self.columns), self.rng.choice([0, 1, 1, 2, 2, 4]))

        def output(name, family):
            return self.passed_on(source, name, family, 0) if name in keys else self.aggregate(source, family)

        ordinals = ", ".join(str(list(self.columns).index(key) + 1) for key in keys)
        sets = self.rng.choice(["{}", "{}", "{}", "ROLLUP ({})", "CUBE ({})"] if len(keys) < 3 else ["{}"])
        groups = f" GROUP BY {sets.format(ordinals)}" * bool(keys)
        return text("(SELECT ", self.named(output), source.clause, groups, self.having(source), ")")

    def set_operation(self, depth):
        def branch():
            return self.relation(max(depth, 1))

        rest = [
            text(f" {self.rng.choice(SET_OPERATORS)} ", branch()) for _ in range(self.rng.choice([1, 1, 2]))
        ]
        return text("(", branch(), rest[0], optional(*rest[1:]), ")")

    def using(self, depth):
        (left, a, _), (right, b, _) = self.table(depth), self.table(depth)
        join = f" {self.rng.choice(JOINS)} "
        shared = self.rng.sample(list(self.columns), self.rng.choice([1, 1, 2]))
        outputs = (name if name in shared else f"{self.rng.choice([a, b])}.{name}" for name in self.columns)
        return text(
            "(SELECT ", listed(outputs), " FROM ", left, join, right, " USING (", listed(shared), "))"
        )

    def values(self, _):
        literals = self.over_alias("")
        rows = (text("(", listed(map(literals.literal, self.columns.values())), ")") for _ in range(3))
        return text("(SELECT * FROM (VALUES ", listed(rows), ") v(k, j, x, y))")

    def outputs(self, source, depth):
        return self.named(lambda name, family: self.passed_on(source, name, family, depth))

    def passed_on(self, source, name, family, depth):
        """Most often the column of that name, so that rows still match further out."""
        if self.chance(0.65):
            return Node(family, (self.rng.choice(source.scopes)[list(self.columns).index(name)][0],))
        return self.value(source, family, depth)

    def value(self, source, family, depth):
        if family == "int" and source.divisors and self.chance(0.2):
            return Node(family, ("(12 // ", self.rng.choice(source.divisors), ")"), "1")
        return self.over(source, depth).any(family, self.rng.choice([0, 0, 1, 1, 2]))

    def aggregate(self, source, family):
        if family in ("int", "exact") and source.divisors and self.chance(0.3):
            return Node(family, ("CAST(sum(12 // ", self.rng.choice(source.divisors), ") AS BIGINT)"))
        if self.chance(0.1):
            return self.aggregate_by_order(source, family)
        templates = AGGREGATES.get(family, []) + [
            own.replace("{T}", f"{{{family}}}") for own in OF_ANY_FAMILY
        ]
        if family == "float" and not self.is_extreme:
            templates += ["sum({float})", "median({float})", "median({_float} + {_float})"]
        made = self.over(source).of(self.rng.choice(templates), "aggregate", self.rng.choice([1, 1, 2]))
        return Node("aggregate", made.parts, "min(NULL)")

    def aggregate_by_order(self, source, family):
        """It sorts by the value itself, for rows that tie could come in any order."""
        value = self.over(source).column(family)
        if family == "text":
            call = f"string_agg({self.rng.choice(['', 'DISTINCT '])}{value}, '|' ORDER BY {value}{self.rng.choice(DIRECTIONS)})"
        else:
            call = f"{self.rng.choice(['arg_min', 'arg_max'])}({value}, {value})"
        return Node("aggregate", (call,), "min(NULL)")

    def having(self, source):
        if self.chance(0.8):
            return ""
        return optional(" HAVING ", self.aggregate(source, "int"), f" {self.rng.choice(OPERATORS)} 2")

    def over(self, source, depth=0):
        """Expressions of one table, or less often of all."""
        scopes = source.scopes if self.chance(0.3) else [self.rng.choice(source.scopes)]
        return self.expressions([column for scope in scopes for column in scope], depth)

    def over_alias(self, alias):
        return self.expressions([(f"{alias}.{name}", family) for name, family in self.columns.items()], 0)

    def expressions(self, columns, depth):
        def subquery(family, outer):
            return self.subquery(family, outer, depth - 1)

        return Expressions(self.rng, columns, self.is_extreme, subquery if depth > 0 else None)

    def table(self, depth):
        """A table with its alias, the alias, and its columns."""
        self.aliases += 1
        alias, columns = f"r{self.aliases}", self.columns
        if depth > 0 and self.chance(0.6):
            table = self.relation(depth)
        elif self.named_queries and self.chance(0.5):
            table = Node("relation", (self.rng.choice(self.named_queries),), "t0")
        elif self.chance(0.1):
            table = f"(SELECT *, a_text COLLATE NOCASE AS a_nocase FROM {self.rng.choice(tables.NAMES)})"
            columns = columns | tables.PRIVATE_COLUMNS | {"a_nocase": "nocase"}
        else:
            table = self.rng.choice(tables.NAMES)
            columns = columns | tables.PRIVATE_COLUMNS | {"rowid": "int"}
        return text(table, " ", alias), alias, [(f"{alias}.{name}", own) for name, own in columns.items()]

    def shared_columns_of_one_table(self, depth):
        table, _, columns = self.table(depth)
        return From(text(" FROM ", table), [columns[: len(self.columns)]], [])

    def source(self, depth):
        clause, scopes, divisors = self.joined(self.rng.choices([1, 2, 3, 4], [4, 5, 1.5, 0.3])[0], depth)
        if self.chance(0.08):
            table, _, columns = self.table(depth)
            on = self.link(self.rng.choice(scopes), columns, [])
            clause = text(
                clause, optional(self.rng.choice([" SEMI JOIN ", " ANTI JOIN "]), table, " ON ", on)
            )
        source = From(text(" FROM ", clause), scopes, divisors)
        conditions = [
            self.over(source, depth).any("bool") for _ in range(self.rng.choice([0, 0, 0, 1, 1, 2]))
        ]
        if depth >= 0 and self.chance(0.15):
            conditions.append(self.subquery("bool", self.over(source), depth - 1))
        if conditions:
            source.clause = text(
                source.clause, optional(" WHERE ", Node("bool", listed(conditions, " AND ").parts))
            )
        return source

    def joined(self, count, depth):
        if count == 1:
            table, _, columns = self.table(depth)
            return table, [columns], []
        on_the_right = 1 if self.chance(0.7) else count - 1
        left, left_scopes, divisors = self.joined(count - on_the_right, depth)
        right, right_scopes, _ = self.joined(on_the_right, depth)
        join = self.rng.choice(JOINS)
        on = self.link(
            self.rng.choice(left_scopes), self.rng.choice(right_scopes), divisors if join == "JOIN" else []
        )
        if len(left_scopes + right_scopes) > 2 and self.chance(0.3):
            on = text(on, optional(" AND ", self.link(left_scopes[0], right_scopes[-1], [])))
        right = text("(", right, ")") if on_the_right > 1 else right
        return text(left, f" {join} ", right, " ON ", on), left_scopes + right_scopes, divisors

    def link(self, left, right, divisors):
        """A condition between two tables. One that keeps a difference from being 0 adds it to `divisors`."""
        a, b = self.expressions(left, 0), self.expressions(right, 0)

        def compared(operator, family=None):
            family = family or (a.family() if self.chance(0.4) else "int")
            sides = [side.any(family, self.rng.choice([0, 0, 0, 1])) for side in (a, b)]
            return Node("bool", ("(", sides[0], f" {operator} ", sides[1], ")"), "true")

        def guard():
            x, y = a.column("int"), b.column("int")
            divisors.append(f"({x} - {y})")
            return f"{x} <> {y}"

        kinds = [
            lambda: compared("="),
            lambda: compared(self.rng.choice(OPERATORS)),
            lambda: compared("<>"),
            guard,
            lambda: Node("bool", ("(", a.column("nocase"), " = ", b.column("text"), ")"), "true"),
            lambda: Node(
                "bool", ("(", compared("="), " OR ", compared(self.rng.choice(OPERATORS)), ")"), "true"
            ),
            lambda: self.rng.choice([a, b]).any("bool", 1),
            lambda: self.expressions(left + right, 0).any("bool"),
        ]
        chosen = self.rng.choices(kinds, [10, 3, 1.5, 2, 0.7, 2, 2, 1], k=self.rng.choice([1, 1, 1, 2, 2, 3]))
        return listed([kind() for kind in chosen], " AND ")

    def subquery(self, family, outer, depth):
        """A subquery within an expression, which may read the columns of `outer`."""
        table, _, columns = self.table(depth)
        inner = self.expressions(columns, 0)
        where = self.link(outer.columns, columns, []) if self.chance(0.6) else inner.any("bool")
        if family != "bool":
            is_first = self.chance(0.3)
            value = inner.column(family) if is_first else self.aggregate(From(table, [columns], []), family)
            first = f" ORDER BY 1{self.rng.choice(DIRECTIONS)} LIMIT 1" * is_first
            return Node(
                family, ("(SELECT ", value, " FROM ", table, optional(" WHERE ", where), first, ")"), "NULL"
            )
        if self.chance(0.2):
            own, operator = outer.family(), self.rng.choice(["<", "<=", "=", "<>", ">"])
            compared = text(outer.any(own, 1), f" {operator} {self.rng.choice(['ANY', 'ALL'])} ")
            select = text("(SELECT ", inner.any(own, 1), " FROM ", table, " WHERE ", where, ")")
            return Node("bool", ("(", compared, select, ")"), "true")
        negated = self.rng.choice(["", "NOT "])
        if self.chance(0.5):
            return Node("bool", (f"({negated}EXISTS (SELECT 1 FROM ", table, " WHERE ", where, "))"), "true")
        families = [outer.family() for _ in range(self.rng.choice([1, 1, 1, 2]))]
        sought, found = (listed(side.any(own, 1) for own in families) for side in (outer, inner))
        select = text("(SELECT ", found, " FROM ", table, " WHERE ", where, ")")
        return Node("bool", ("((", sought, f") {negated}IN ", select, ")"), "true")
