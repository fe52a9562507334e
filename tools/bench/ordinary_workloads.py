"""Queries whose joins do not explode, as most do not: TPC-H, and shapes that people have reported as slow."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy
import polars
from numpy.typing import NDArray
from workloads import WORK, Workload, is_missing, tpch_tables


@dataclass(frozen=True)
class Query:
    name: str
    sql: str
    folder: Path
    by_hand: str | None = None
    """What a peer is given, where it would take for ever on the query as it is."""


def tpch_queries() -> list[Query]:
    folder = tpch_tables("tpch-all-1", 1, "region,nation,supplier,customer,part,partsupp,orders,lineitem")
    _, texts = Path(__file__).with_name("tpch.sql").read_text().split("\n", 1)
    numbered = enumerate(texts.split(";")[:-1], 1)
    return [Query(f"TPC-H Q{at}", sql.strip(), folder) for at, sql in numbered]


class Dice:
    """Columns of so many random rows."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.generator = numpy.random.default_rng(rows)

    def below(self, values: int) -> NDArray[numpy.int64]:
        return self.generator.integers(values, size=self.rows)

    def words(self, prefix: str, values: int) -> polars.Series:
        return _words(prefix, self.below(values))

    def table(self, **columns: object) -> polars.DataFrame:
        return polars.DataFrame({"id": numpy.arange(self.rows), **columns})


def _words(prefix: str, numbers: NDArray[numpy.int64]) -> polars.Series:
    return prefix + polars.Series(numbers).cast(str)


def _folder(name: str, **tables: tuple[int, Callable[[Dice], dict[str, object]]]) -> Path:
    """Each table is its number of rows, and what draws its columns."""
    folder = WORK / name
    if is_missing(folder):
        for table, (rows, columns) in tables.items():
            dice = Dice(rows)
            frame = dice.table(**columns(dice))
            frame.write_parquet(folder / f"{table}.parquet", compression="snappy", row_group_size=125_000)
        (folder / ".done").touch()
    return folder


def _by_rule(table: str, rules: list[str], condition: str) -> str:
    """A join for each rule, without the pairs that an earlier one has found."""

    def branch(at: int) -> str:
        earlier = " OR ".join(f"coalesce({rule}, false)" for rule in rules[:at]) or "false"
        pairs = f"{table} a JOIN {table} b ON {rules[at]} AND {condition}"
        return f"SELECT {at} AS rule FROM {pairs} WHERE NOT ({earlier})"

    return " UNION ALL ".join(map(branch, range(len(rules))))


def _people(rows: int) -> Path:
    def columns(dice: Dice) -> dict[str, object]:
        return {
            "source": dice.words("register ", 3),
            "given": dice.words("given ", 400),
            "family": dice.words("family ", 1500),
            "born": dice.below(20_000),
            "postcode": dice.words("P", rows // 135),
            "email": dice.words("mailbox.", rows),
        }

    return _folder(f"people-{rows}", people=(rows, columns))


def linkage() -> Query:
    """Four blocking rules over a million people, with about 70 million pairs."""
    rules = [
        "a.email = b.email",
        "(a.family = b.family AND a.born = b.born)",
        "(a.given = b.given AND a.family = b.family)",
        "a.postcode = b.postcode",
    ]
    return Query(
        "counting linkage",
        f"SELECT count(*) FROM people a JOIN people b ON ({' OR '.join(rules)}) AND a.id < b.id",
        _people(1_000_000),
        f"SELECT count(*) FROM ({_by_rule('people', rules, 'a.id < b.id')})",
    )


def linkage_pairs() -> Workload:
    """Those pairs, with all columns of both people."""
    rules, columns = linkage(), ["id", "source", "given", "family", "born", "postcode", "email"]
    both = ", ".join(f"{side}.{column} AS {side}_{column}" for side in "ab" for column in columns)
    return Workload("linkage", both, rules.sql.partition(" FROM ")[2], "a.id, b.id", rules.folder)


def board(rows: int = 10_000_000) -> Workload:
    def players(dice: Dice) -> dict[str, object]:
        return {
            "name": _words("player ", dice.generator.permutation(rows) * 97),
            "country": dice.words("country ", 200),
            "team": dice.below(10_000),
            "score": dice.below(1_000_000),
        }

    teams = (10_000, lambda dice: {"title": dice.words("team ", 10**9)})
    return Workload(
        "board",
        "p.id, name, country, title, score",
        "players p JOIN teams t ON t.id = p.team",
        "score DESC, p.id",
        _folder(f"board-{rows}", players=(rows, players), teams=teams),
    )


def windows() -> list[Query]:
    """Each reads five million events. Those that give as many rows are written to a file."""

    def moments(dice: Dice) -> polars.Series:
        return polars.Series(dice.generator.permutation(dice.rows) * (10**14 // dice.rows)).cast(
            polars.Datetime
        )

    def events(dice: Dice) -> dict[str, object]:
        visitors = dice.below(200_000)
        return {
            "visitor": visitors,
            "kind": dice.words("kind ", 50),
            "seen": moments(dice),
            "cents": dice.below(10**5),
        }

    def prices(dice: Dice) -> dict[str, object]:
        return {"kind": dice.words("kind ", 50), "since": moments(dice), "price": dice.below(10**4) / 8}

    visits = "PARTITION BY visitor ORDER BY seen"
    nearest = "events e ASOF JOIN prices p ON e.kind = p.kind AND e.seen >= p.since"
    texts = {
        "a running sum": f"SELECT id, sum(cents) OVER ({visits}) AS spent FROM events",
        "a moving average": "SELECT id, avg(cents) OVER (ORDER BY seen ROWS 99 PRECEDING) AS mean FROM events",
        "a rank in each partition": "SELECT id, kind, rank() OVER (PARTITION BY kind ORDER BY cents DESC) AS r FROM events",
        "the greatest in a range of time": "SELECT id, max(cents) OVER (PARTITION BY kind ORDER BY seen"
        " RANGE INTERVAL 1 DAY PRECEDING) AS most FROM events",
        "changes counted with `lag`": "SELECT kind, count(*) FROM"
        f" (SELECT kind, lag(kind) OVER ({visits}) AS before FROM events) WHERE kind <> before GROUP BY kind",
        "the first three of each group": f"FROM events QUALIFY row_number() OVER ({visits} DESC) <= 3",
        "`DISTINCT ON`": "SELECT DISTINCT ON (visitor) * FROM events ORDER BY visitor, seen DESC",
        "`ASOF JOIN`": f"SELECT e.id, price FROM {nearest}",
        "`ASOF JOIN`, added up": f"SELECT e.kind, sum(cents * price) FROM {nearest} GROUP BY e.kind",
    }
    folder = _folder("events", events=(5_000_000, events), prices=(500_000, prices))
    return [Query(name, sql, folder) for name, sql in texts.items()]


def reported() -> list[Query]:
    rules = ["a.email = b.email", "a.given = b.given", "a.postcode = b.postcode"]
    across = "a.source <> b.source AND a.source || a.id < b.source || b.id"

    def span(dice: Dice, length: int) -> dict[str, object]:
        return {"first": (first := dice.below(150)), "last": first + dice.below(length)}

    genes = _folder(
        "genes",
        genes=(25_000, lambda dice: {"contig": _words("c", numpy.arange(dice.rows)), **span(dice, 9000)}),
        hits=(5_000_000, lambda dice: {"contig": dice.words("c", 25_000), **span(dice, 250)}),
    )
    features = (500_000, lambda dice: {f"f{at}": dice.generator.random(dice.rows) for at in range(99)})
    readings = (5_000_000, lambda dice: {f"r{at}": dice.below(10 << at % 9) / 8 for at in range(18)})
    shop = _folder(
        "shop",
        shops=(100_000, lambda dice: {"token": _words("shop-token-", numpy.arange(dice.rows) * 10**13)}),
        sales=(
            6_000_000,
            lambda dice: {
                "token": _words("shop-token-", dice.below(100_000) * 10**13),
                "channel": dice.below(5),
                "cents": dice.below(5_000_000),
                "rebate": dice.below(12),
                "tax": dice.below(8),
            },
        ),
    )
    leaders = board(5_000_000)
    return [
        Query(
            "pairs counted by rule",
            f"SELECT rule, count(*) FROM ({_by_rule('people', rules, across)}) GROUP BY rule",
            _people(60_000),
        ),
        Query(
            "intervals within intervals",
            "SELECT g.id, count(*) FROM genes g JOIN hits h USING (contig)"
            " WHERE g.first <= h.first AND h.last <= g.last GROUP BY g.id",
            genes,
        ),
        Query(
            "a deep page of 100 columns",
            "FROM features ORDER BY f7 DESC, id LIMIT 25 OFFSET 400000",
            _folder("features", features=features),
        ),
        Query(
            "a deep page in the order of the file",
            "FROM readings LIMIT 100 OFFSET 4000000",
            _folder("readings", readings=readings),
        ),
        Query(
            "a page of distinct rows",
            "SELECT DISTINCT p.id, token FROM shops p JOIN sales USING (token)"
            " WHERE cents < 2000000 AND channel > 2 ORDER BY p.id DESC LIMIT 50 OFFSET 3000",
            shop,
        ),
        Query(
            "sums of products",
            "SELECT channel, sum(cents * (100 - rebate) * (100 + tax)), avg(cents / 3) FROM sales"
            " WHERE cents + rebate > 5 * tax GROUP BY channel",
            shop,
        ),
        Query("the middle page of a board", f"{leaders.query} LIMIT 20 OFFSET 2500000", leaders.folder),
    ]
