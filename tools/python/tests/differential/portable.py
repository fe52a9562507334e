"""Random tables and queries in the SQL that PostgreSQL, MariaDB and SQLite share, rich in what they do differently."""

import re

TABLES = ["p", "q", "r"]
MOODS = ["sad", "Fine", "glad"]
VALUES = {
    "k": [1, 2, 3],
    "n": [-7, -1, 0, 2, 3, 10],
    "b": [-5, 0, 4, 9, 3_000_000_001],
    "d": ["-2.50", "0.25", "1.00", "7.75"],
    "s": [
        "ab",
        "Ab",
        "AB",
        "ab ",
        "a b",
        "a-b",
        "a_b",
        "aa",
        "Éa",
        "ea",
        "b",
        "Z",
        "9",
        "10",
        "1-a",
        "1--a",
        "1A",
        "",
        "a%",
    ],
    "c": ["de", "fr", "jp"],
    "e": MOODS,
    "t": ["1999-12-31", "2024-02-29", "2024-03-01"],
}
FORMS = {
    "int": ["<int> + <int>", "<int> * 2", "<int> - <int>", "abs(<int>)", "<int> % 3", "coalesce(<int>, 1)", "length(<text>)",
            "CASE WHEN <test> THEN <int> ELSE 0 END", "nullif(<int>, 2)", "greatest(<int>, <int>)"],
    "number": ["<int> / 2", "<int> / nullif(<int>, 0)", "@.d * <int>", "<int> / 4.0", "@.d / 0.5", "round(@.d)", "@.n / 3 * 100"],
    "text": ["lower(<text>)", "upper(<text>)", "coalesce(<text>, 'B')", "substr(<text>, 1, 2)", "trim(<text>)", "<text> || <text>",
             "concat(<text>, 'x')", "CASE WHEN <test> THEN 'a' ELSE 'B' END", "nullif(<text>, 'ab')", "least(<text>, <text>)",
             "replace(<text>, 'a', 'C')"],
    "test": ["<int> < <int>", "<int> = 2", "<int> IS NULL", "<text> = <text>", "<text> < <text>", "<text> >= 'aB'", "<text> = 'ab'",
             "<text> <> 'EA'", "<text> IN ('ab', 'Z', 'de')", "<text> BETWEEN 'a' AND 'E'", "<text> LIKE 'a%'", r"<text> LIKE 'a\_b'",
             "<text> LIKE '_a'", "NOT <test>", "<test> OR <test>", "<test> AND <test>", "(@.k, <text>) > (2, 'a b')",
             "(@.k, @.n) = (2, 3)", "@.e > 'Fine'", "@.e = 'sad'", "@.t >= '2024-02-29'", "@.d > 0.25", "@.n IN (0, 2, NULL)"],
}  # fmt: skip
LEAVES = {
    "int": ["@.n", "@.k", "@.b"],
    "number": ["@.d"],
    "text": ["@.s", "@.s", "@.c"],
    "test": ["@.n > 0", "@.s = 'AB'", "@.c <> 'de'"],
}


def fill(rng, database, text_type, enum_type):
    for table in TABLES:
        database.run(f"DROP TABLE IF EXISTS {table}")
        columns = (
            f"k int, n int, b bigint, d decimal(5,2), s {text_type}, c {text_type}, e {enum_type}, t date"
        )
        database.run(f"CREATE TABLE {table} (id int PRIMARY KEY, {columns})")
        for number in rng.sample(range(30), rng.choice([0, 3, *range(7, 13)])):
            row = [number, *(None if rng.random() < 0.12 else rng.choice(own) for own in VALUES.values())]
            database.run(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def expression(rng, kind, aliases, depth=2):
    form = rng.choice(FORMS[kind] if depth and rng.random() < 0.6 else LEAVES[kind])
    form = re.sub("@", lambda _: rng.choice(aliases), form)
    return "(" + re.sub(r"<(\w+)>", lambda hole: expression(rng, hole[1], aliases, depth - 1), form) + ")"


def items_and_rest(rng):
    """The items of a `SELECT`, and what follows its `FROM`."""

    def of(kind, aliases="xy"):
        return expression(rng, kind, aliases)

    def value(aliases="xy"):
        plain = f"{rng.choice(aliases)}.{rng.choice('set')}"
        return rng.choice([plain, of("text", aliases), of("int", aliases), of("number", aliases)])

    x, y, z = (f"{rng.choice(TABLES)} {alias}" for alias in "xyz")
    on = rng.choice(
        [
            "ON x.k = y.k",
            "ON x.s = y.s",
            "ON x.k = y.k AND x.s < y.s",
            "ON x.c = y.c",
            "USING (s)",
            "USING (k, c)",
        ]
    )
    pair = f"{x} {rng.choice(['', 'LEFT'])} JOIN {y} {on}" + rng.choice(["", f" WHERE {of('test')}"])
    key = rng.choice(["x.s", "x.c", "x.e", "y.k", "lower(x.s)"])
    totals = [
        "count(*)",
        "min(y.s)",
        "max(x.s)",
        "max(y.e)",
        "count(DISTINCT y.s)",
        "avg(y.n)",
        "sum(y.n) / count(*)",
        "sum(y.b) / 2",
    ]
    order = rng.choice(["x.s", "x.s DESC", "x.e", "x.n", "x.n DESC"])
    window = rng.choice(["rank()", "dense_rank()", "min(x.s)", "sum(x.n)"])
    partition = rng.choice(["", "PARTITION BY x.c", "PARTITION BY x.s"])
    linked = f"FROM {z} WHERE {rng.choice(['z.k = x.k', 'z.s = x.s', 'z.s > x.s', of('test', 'z')])}"
    test = rng.choice(["x.s IN", "x.s NOT IN", "x.s > ALL", "x.s <= ANY", "EXISTS"])
    return rng.choice([
        ([value("x"), value("x"), "x.id"], f"{x} WHERE {of('test', 'x')}"),
        ([value(), value(), "x.id", "y.id"], pair),
        ([key, *rng.sample(totals, 2)], f"{pair} GROUP BY {key}"),
        (rng.sample(totals, 2), pair),
        ([f"DISTINCT {key}", "y.c"], pair),
        (["x.s", f"{window} OVER ({partition} ORDER BY {order})", "x.id"], x),
        (["x.c", "x.s", "rank() OVER (PARTITION BY x.c ORDER BY x.s)", "y.id"], pair),
        ([f"lag(x.s) OVER (ORDER BY {order}, x.id)", "x.id"], x),
        ([f"(SELECT {rng.choice(['max(z.s)', 'count(*)'])} {linked})", "x.id"], x),
        (["x.s", "x.id"], f"{x} WHERE {test} (SELECT z.s {linked})"),
        (["x.s", "x.k"], f"{x} {rng.choice(['UNION', 'UNION ALL'])} SELECT y.s, y.k FROM {y}"),
        (["x.s", "y.id"], f"(SELECT s, k FROM {z} ORDER BY s DESC, id LIMIT 4) x JOIN {y} ON x.k = y.k"),
    ])  # fmt: skip


def random_query(rng):
    """It sorts by all its columns, so only rows that are equal tie."""
    items, rest = items_and_rest(rng)
    query = f"SELECT {', '.join(f'{item} AS v{at}' for at, item in enumerate(items))} FROM {rest}"
    if rng.random() < 0.2:
        query = f"SELECT * FROM ({query}) nested"
    order = ", ".join(f"v{at}{rng.choice(['', '', ' DESC'])}" for at in range(len(items)))
    return f"{query} ORDER BY {order}" + rng.choice(["", "", " LIMIT 5 OFFSET 2"])
