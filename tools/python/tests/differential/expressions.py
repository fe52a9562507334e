"""Random expressions. In a template, `{family}` is any expression of that family, and `{_family}` a column."""

from .tree import Node, filled

LITERALS = {
    "int": ["1", "0", "2", "(-3)"],
    "exact": ["2", "0.1", "0.25", "(-1.5)"],
    "float": ["2::DOUBLE", "0.5::REAL", "(-1.5)::DOUBLE"],
    "text": ["'ann'", "'Ann'", "''", "'n'"],
    "date": ["DATE '2020-01-31'", "DATE '1999-12-31'"],
    "moment": ["DATE '2020-01-31'", "TIMESTAMP '2020-02-29 12:30:00'"],
    "bool": ["true", "false"],
    "nocase": ["('ANN' COLLATE NOCASE)"],
    "time": ["TIME '09:30:00'"],
    "duration": ["INTERVAL 30 HOUR"],
}
COMPARABLE = ["int", "int", "exact", "float", "text", "date", "moment", "bool", "time", "duration", "blob"]
DIRECTIONS = ["", "", " DESC", " NULLS FIRST", " DESC NULLS FIRST"]
OPERATORS = ["=", "=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"]

# In these, T is the family that is wanted.
OF_ANY_FAMILY = [
    "coalesce({T}, {T})",
    "nullif({T}, {T})",
    "CASE WHEN {bool} THEN {T} ELSE {T} END",
    "CASE {int} WHEN 1 THEN {T} END",
    "least({T}, {T})",
    "greatest({T}, {T})",
]
# None of these fails, but by overflow.
TEMPLATES = {
    "int": [
        *("({int} + {int})", "({int} - {int})", "({int} * {int})", "(2 * {int} - {int} + 1)", "(- {int})"),
        *("({int} % 3)", "({int} // 2)", "({int} // nullif({int}, 0))", "abs({int})", "sign({exact})"),
        *("({int} & {int})", "({int} | 4)", "(~{int} + 1)", "xor({int}, {int})", "({int} >> 1)"),
        *("length({text})", "strpos({text}, {text})", "TRY_CAST({text} AS BIGINT)", "CAST({bool} AS BIGINT)"),
        *("year({moment})", "extract(month FROM {moment})", "dayofweek({moment})", "week({date})"),
        *("({date} - {date})", "date_diff('day', {moment}, {moment})", "date_diff('month', {date}, {date})"),
    ],
    "exact": [
        *("{int}", "({exact} + {exact})", "({exact} - {exact})", "({exact} * {int})", "(- {exact})"),
        *("abs({exact})", "floor({exact} + 0.5)", "round({exact})", "round({exact}, 1)", "({exact} % 2)"),
        *(
            "TRY_CAST({exact} AS DECIMAL(9, 1))",
            "TRY_CAST({float} AS BIGINT)",
            "TRY_CAST(TRY_CAST({_float} AS HUGEINT) AS BIGINT)",
        ),
        "TRY_CAST({text} AS DECIMAL(6, 2))",
    ],
    "float": [
        *("({int} / 4)", "CAST({int} AS DOUBLE)", "CAST({int} AS REAL)", "abs({float})", "floor({float})"),
        *("ceil({float})", "round({float})", "CAST({float} AS DOUBLE)", "coalesce({float}, {int})"),
    ],
    "text": [
        *("lower({text})", "upper({text})", "trim({text})", "({text} || {text})", "concat({text}, {int})"),
        *("substr({text}, {int}, 2)", "left({text}, {int})", "right({text}, 1)", "replace({text}, 'n', 'N')"),
        *(
            "split_part({text}, '-', 1)",
            "regexp_replace({text}, '[an]+', '.')",
            "regexp_extract({text}, '\\w+')",
        ),
        *("CAST({int} AS VARCHAR)", "CAST({date} AS VARCHAR)", "CAST({bool} AS VARCHAR)"),
        *("strftime({moment}, '%Y/%m %H')", "concat_ws('-', {text}, {int})", "lpad({text}, {int}, 'xy')"),
        *("rpad({text}, 4, '.')", "reverse({text})", "md5({text})"),
    ],
    "date": ["({date} + CAST({int} AS INTEGER))", "({date} - 1)", "CAST({moment} AS DATE)"],
    "moment": [
        *("{date}", "({moment} + INTERVAL 1 MONTH)", "({moment} - INTERVAL ({int}) DAY)"),
        *("date_trunc('month', {moment})", "CAST({moment} AS TIMESTAMP)"),
    ],
    "duration": ["({moment}::TIMESTAMP - TIMESTAMP '2020-01-31 06:00:00')", "({duration} + {duration})"],
    "bool": [
        *("({bool} AND {bool})", "({bool} OR {bool})", "(NOT {bool})", "({bool} IS TRUE)"),
        *("({int} IN (1, 2))", "({int} NOT IN (0, NULL))", "({text} IN ('ann', {text}))"),
        *(
            "({exact} BETWEEN 0 AND {int})",
            "({bool} = ({int}) IN (1, 2))",
            "(({int}, {text}) < ({int}, {text}))",
        ),
        *("({float} > {exact})", "({float} = 0.1)", "({float} IN (0.1, 0.5, 2))", "({float} = {_exact})"),
        *("({text} LIKE '%n%')", "({text} ILIKE 'a_n')", "starts_with({text}, {text})"),
        *("({text} COLLATE NOCASE = {text})", "({text} COLLATE NOCASE < {text})"),
        *(
            "({_nocase} = {text})",
            "(trim({_nocase}) IN ('ann', 'BO'))",
            "(coalesce({_nocase}, '') >= {text})",
        ),
        *("({moment} >= '2020-02-01')", "(abs({int} - {int}) <= 1)", "({duration} > INTERVAL 1 HOUR)"),
    ],
}
# Among extreme floats these would round otherwise than in DuckDB, which adds up in another order.
FLOAT_ARITHMETIC = [
    "({float} + {float})",
    "({float} - {int})",
    "({float} * {int})",
    "({float} / 2)",
    "(- {float})",
]
# These round, so they are only selected last.
INEXACT = [
    *("({exact} / 3)", "({float} / nullif({int}, 0))", "sqrt(abs({float}))", "({_float} * {_float})"),
    *("round({float}, 2)", "round(CAST({exact} AS DOUBLE), 2)", "({exact} // 2)", "epoch({moment})"),
    *("({_float} + {_exact})", "CAST(abs({_float}) AS VARCHAR)", "(abs({_float}) || '')"),
]


class Expressions:
    """`columns` are pairs of a name and a family. `subquery` makes a condition or a value of a family."""

    def __init__(self, rng, columns, is_extreme, subquery=None):
        self.rng, self.columns, self.is_extreme, self.subquery = rng, columns, is_extreme, subquery

    def column(self, family):
        names = [name for name, own in self.columns if own == family]
        if names:
            return Node(family, (self.rng.choice(names),))
        narrower = {"exact": "int", "moment": "date"}.get(family)
        return self.column(narrower) if narrower else self.literal(family)

    def literal(self, family):
        return Node(family, (self.rng.choice(LITERALS.get(family, ["NULL"])),))

    def family(self):
        """One that can be compared, and most likely one that a column has."""
        present = [family for _, family in self.columns if family in COMPARABLE]
        return self.rng.choice(present if present and self.rng.random() < 0.9 else COMPARABLE)

    def any(self, family, depth=2):
        rng = self.rng
        if depth == 0 or family == "list" or rng.random() < 0.3:
            return self.literal(family) if rng.random() < 0.1 else self.column(family)
        if self.subquery and rng.random() < (0.2 if family == "bool" else 0.08):
            return self.subquery(family, self)
        if family == "bool" and rng.random() < 0.6:
            own = self.family()
            template = f"({{{own}}} {rng.choice(OPERATORS)} {{{own}}})"
            if rng.random() < 0.2:
                template = f"({{{own}}} IS {rng.choice(['', 'NOT '])}NULL)"
        elif family not in TEMPLATES or rng.random() < 0.25:
            template = rng.choice(OF_ANY_FAMILY).replace("{T}", f"{{{family}}}")
        elif family == "float" and not self.is_extreme and rng.random() < 0.6:
            template = rng.choice(FLOAT_ARITHMETIC)
        else:
            template = rng.choice(TEMPLATES[family])
        return self.of(template, family, depth)

    def inexact(self):
        return self.of(self.rng.choice(INEXACT), "inexact", 2)

    def of(self, template, family, depth):
        def operand(name):
            return self.column(name[1:]) if name.startswith("_") else self.any(name, depth - 1)

        return Node(family, filled(template, operand), LITERALS.get(family, ["NULL"])[0])
