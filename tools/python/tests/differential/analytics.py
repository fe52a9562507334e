"""The subqueries that look along an order: windows, the first rows of groups, ASOF and LATERAL.

Each has one right answer. Its functions either give all peers one value, or it sorts by all that it passes on.
"""

from .expressions import DIRECTIONS
from .tree import listed, optional, text

OF_PEERS = ["rank()", "dense_rank()", "count(*)"]
SHARES = ["percent_rank()", "cume_dist()"]
ROW_EDGES = ["UNBOUNDED PRECEDING", "2 PRECEDING", "1 PRECEDING", "CURRENT ROW", "1 FOLLOWING", "3 FOLLOWING"]
PICKS = [
    *("lag({T})", "lead({T}, 2)", "lag({T}, 1, {T})", "lead({T} IGNORE NULLS)", "nth_value({T}, 2)"),
    *("first_value({T})", "last_value({T})", "last_value({T} IGNORE NULLS)"),
]


class Analytics:
    """A part of the generator of queries."""

    def directed(self, keys):
        return listed(text(key, self.rng.choice(DIRECTIONS)) for key in keys)

    def partition(self, source):
        keys = [self.over(source).any(self.over(source).family(), 1) for _ in range(self.rng.randint(1, 2))]
        return optional("PARTITION BY ", listed(keys), " ") if self.chance(0.6) else ""

    def frame(self, units):
        first, last = sorted(self.rng.choices(range(len(ROW_EDGES)), k=2))
        end = ROW_EDGES[last] if last > 0 and self.chance(0.8) else "UNBOUNDED FOLLOWING"
        return optional(f" {units} BETWEEN {ROW_EDGES[first]} AND {end}") if self.chance(0.6) else ""

    def windowed_aggregate(self, source, family, window):
        templates = ["min({T})", "max({T})", "quantile_disc({T}, 0.5)"]
        if family == "int":
            templates += ["sum({int})", "count(DISTINCT {int})", "count(*) FILTER (WHERE {bool})"]
        call = self.over(source).of(self.rng.choice(templates).replace("{T}", f"{{{family}}}"), "", 1)
        return text("(", *call.parts, " OVER (", window, "))", "::BIGINT" * (family == "int"))

    def over_peers(self, source, family):
        key = self.over(source).column("int")
        window = text(self.partition(source), "ORDER BY ", self.directed([key]))
        if family == "int" and self.chance(0.5):
            return text(self.rng.choice(OF_PEERS), " OVER (", window, ")")
        return self.windowed_aggregate(
            source, family, text(window, self.frame(self.rng.choice(["RANGE", "GROUPS"])))
        )

    def windows_of_peers(self, depth):
        source = self.source(depth)

        def output(name, family):
            return (
                self.over_peers(source, family)
                if self.chance(0.4)
                else self.passed_on(source, name, family, 0)
            )

        return text("(SELECT ", self.named(output), source.clause, ")")

    def windows_of_rows(self, depth):
        source = self.shared_columns_of_one_table(depth)
        everything = self.rng.sample([name for name, _ in source.scopes[0]], len(self.columns))
        window = text(self.partition(source), "ORDER BY ", self.directed(everything))

        def output(name, family):
            if self.chance(0.5):
                return self.passed_on(source, name, family, 0)
            if family == "int" and self.chance(0.3):
                return text(self.rng.choice(["row_number()", "ntile(3)"]), " OVER (", window, ")")
            framed = text(window, self.frame("ROWS"))
            if self.chance(0.4):
                return self.windowed_aggregate(source, family, framed)
            call = self.over(source).of(self.rng.choice(PICKS).replace("{T}", f"{{_{family}}}"), "", 1)
            return text(*call.parts, " OVER (", framed, ")")

        return text("(SELECT ", self.named(output), source.clause, ")")

    def first_of_each(self, depth):
        source = self.source(depth)
        shown = [self.rng.choice(source.scopes)[at][0] for at in range(len(self.columns))]
        outputs = listed(f"{column} AS {name}" for column, name in zip(shown, self.columns, strict=True))
        key, *order = self.rng.sample(shown, len(shown))
        if self.chance(0.3):
            order = self.directed([key, *order])
            return text(f"(SELECT DISTINCT ON ({key}) ", outputs, source.clause, " ORDER BY ", order, ")")
        ranking = self.rng.choice(["row_number", "row_number", "rank", "dense_rank"])
        order = self.directed(order if ranking == "row_number" else order[:1])
        kept = self.rng.choice(["<= 2", "= 1", "< 4", "= 2", "> 1"])
        qualify = text(f" QUALIFY {ranking}() OVER (PARTITION BY {key} ORDER BY ", order, f") {kept}")
        return text("(SELECT ", outputs, source.clause, qualify, ")")

    def as_of(self, depth):
        left, right = self.shared_columns_of_one_table(depth), self.shared_columns_of_one_table(depth)
        self.aliases += 1
        alias, (k, j, *_) = f"r{self.aliases}", (name for name, _ in left.scopes[0])
        is_keyed = self.chance(0.7)
        # No two rows are equally near.
        nearest = f"(SELECT {'k' if is_keyed else 'min(k)'} AS k, j, min(x) AS x, max(y) AS y"
        on = f"{k} = {alias}.k AND " * is_keyed + f"{j} {self.rng.choice(['<', '<=', '>', '>='])} {alias}.j"
        join = self.rng.choice([" ASOF JOIN ", " ASOF LEFT JOIN "])
        return self.with_partner(
            left, alias, text(join, nearest, right.clause, f" GROUP BY ALL) {alias} ON {on}")
        )

    def lateral(self, depth):
        left, right = self.shared_columns_of_one_table(depth), self.shared_columns_of_one_table(depth)
        self.aliases += 1
        alias, where = f"r{self.aliases}", self.link(left.scopes[0], right.scopes[0], [])
        order = self.directed(self.rng.sample("1234", 4))
        inner = text(
            "LATERAL (SELECT ", listed(name for name, _ in right.scopes[0]), right.clause, " WHERE ", where
        )
        inner = text(inner, " ORDER BY ", order, self.page(), f") {alias}")
        join = text(" LEFT JOIN ", inner, " ON true") if self.chance(0.5) else text(", ", inner)
        return self.with_partner(left, alias, join)

    def with_partner(self, left, alias, join):
        def output(name, _):
            return self.rng.choice([left.scopes[0][list(self.columns).index(name)][0], f"{alias}.{name}"])

        return text("(SELECT ", self.named(output), left.clause, join, ")")

    def whole_sample(self, depth):
        """Chance leaves it all rows."""
        source = self.shared_columns_of_one_table(depth)
        drawn = self.rng.choice(
            [" USING SAMPLE 99999 ROWS", " WHERE random() < 1", " ORDER BY random() LIMIT 99999"]
        )
        return text("(SELECT ", listed(self.columns), source.clause, drawn, ")")

    def ranked_answers(self, depth):
        """A root whose windows start its own order, so that the reader can compute them."""
        source = self.source(depth)
        keys = [self.over(source).any(self.over(source).family(), 1) for _ in range(self.rng.randint(1, 3))]
        # As text, a key is not shrunk in one of its places alone.
        keys = list(map(str, keys))
        directions = [self.rng.choice(DIRECTIONS) for _ in keys]

        def call():
            function = self.rng.choice([*OF_PEERS, *SHARES, "row_number()", "ntile(4)"])
            split = self.rng.randint(0, len(keys))
            end = (
                len(keys) if function in ("row_number()", "ntile(4)") else self.rng.randint(split, len(keys))
            )
            order = ", ".join(
                f"{key}{way}" for key, way in list(zip(keys, directions, strict=True))[split:end]
            )
            partition = f"PARTITION BY {listed(keys[:split])} " * bool(split)
            return f"{function} OVER ({partition}{'ORDER BY ' * bool(order)}{order})"

        calls = [call()] if self.chance(0.6) else [call(), f"count(*) OVER (PARTITION BY {keys[0]})"]
        order = ", ".join(f"c{at}{way}" for at, way in enumerate(directions))
        is_paged = self.chance(0.3) and not calls[0].startswith(("row_number", "ntile"))
        select = text("SELECT ", self.numbered(keys + calls), source.clause, f" ORDER BY {order}")
        return text(select, self.page() if is_paged else ""), len(keys + calls), range(len(keys))
