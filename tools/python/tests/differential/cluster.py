"""A build by the steps of a blueprint, in one process. Spark takes the same steps, but seconds for each."""

import base64
import bisect
import json
from collections import Counter

import joindex
import pyarrow
from joindex._options import native_join
from joindex._rows import Batch

SHARDS = 3
# The query is planned again for each question, so a case that plans more joins in all would take long.
MOST_PLANNED_JOINS = 300


class TooManyQuestions(Exception):
    pass


def keys_of(rows, columns):
    """NULL agrees with NULL, and NaN with NaN."""
    cells = [
        [repr(cell.as_py()) if cell.is_valid else None for cell in in_ticks(rows[name])] for name in columns
    ]
    return list(zip(*cells, strict=True)) if columns else [()] * len(rows)


def in_ticks(column):
    """Python has no type for some times."""
    if not pyarrow.types.is_temporal(column.type):
        return column
    return column.cast(pyarrow.int32() if column.type.bit_width == 32 else pyarrow.int64())


def where(rows, mask):
    return rows.filter(pyarrow.array(mask, pyarrow.bool_()))


def agreeing(rows, others, on):
    known = set(keys_of(others, on))
    return where(rows, [key in known for key in keys_of(rows, on)])


def with_rowid(table):
    """The rows of a cluster have no order, and so no `rowid` of their own."""
    return table.append_column("rowid", pyarrow.array(range(len(table)), pyarrow.int64()))


class Cluster:
    def __init__(self, query, tables, **options):
        self.tables = {name: with_rowid(pyarrow.table(table)) for name, table in tables.items()}
        self.stages, answers, planned_joins = {}, [], 0
        # A schema alone would make text of bytes, and 64-bit integers of unsigned ones.
        needs_type = {pyarrow.binary(): "binary", pyarrow.uint64(): "decimal(38,0)"}
        types = {
            f"{name}.{column.name}": needs_type[column.type]
            for name, table in self.tables.items()
            for column in table.schema
            if column.type in needs_type
        }
        while True:
            empty = {name: table.schema.empty_table() for name, table in self.tables.items()}
            self.blueprint = native_join(query, empty, {"threads": 1, "types": types, **options}).blueprint(
                answers
            )
            self.plan = json.loads(self.blueprint.to_json())
            if "question" not in self.plan:
                break
            planned_joins += len(self.plan["joins"])
            if planned_joins > MOST_PLANNED_JOINS:
                raise TooManyQuestions
            answers.append(self.answer(self.plan["question"]))

    def build(self, folder):
        built = [self.blueprint.shard(tables) for tables in self.shards(self.plan["parts"])]
        for name, content, _, _ in built:
            if name:
                (folder / name).write_bytes(content)
        lists = [b"".join(hashes) for hashes in zip(*(key_hashes for *_, key_hashes in built), strict=True)]
        have_repeats = [
            len({own[at : at + 16] for at in range(0, len(own), 16)}) < len(own) // 16 for own in lists
        ]
        manifest = self.blueprint.manifest([listing for _, _, listing, _ in built], 0, have_repeats)
        (folder / "manifest.joindex").write_bytes(manifest)
        return joindex.Index.open(folder)

    def read(self, source):
        if "stage" in source:
            return pyarrow.table({"parcel": pyarrow.array(self.stages[source["stage"]], pyarrow.binary())})
        return self.tables[source["table"]]

    def atoms(self, join, is_reduced):
        about = self.plan["joins"][join]
        atoms = [
            pyarrow.table(Batch(self.blueprint.rows(join, atom, self.read(source))))
            for atom, source in enumerate(about["atoms"])
        ]
        for link in about["semi_joins"] if is_reduced else ():
            atoms[link["atom"]] = agreeing(atoms[link["atom"]], atoms[link["other"]], link["on"])
        return atoms

    def shards(self, parts):
        """For each shard, its tables by part and atom."""
        by_part = [self.atoms(part["join"], part["reduced"]) for part in parts]
        orders = [
            atoms[part["root"]]["order"].to_pylist() for part, atoms in zip(parts, by_part, strict=True)
        ]
        keys = sorted({key for order in orders for key in order})
        borders = sorted({keys[len(keys) * at // SHARDS] for at in range(SHARDS) if keys})[1:]
        for shard in range(len(borders) + 1):
            tables = []
            for part, atoms, order in zip(parts, map(list, by_part), orders, strict=True):
                is_own = [bisect.bisect_right(borders, key) == shard for key in order]
                atoms[part["root"]] = where(atoms[part["root"]], is_own)
                for link in part["routes"]:
                    atoms[link["atom"]] = agreeing(atoms[link["atom"]], atoms[link["other"]], link["on"])
                tables.append([[rows] for rows in atoms])
            yield tables

    def answer(self, question):
        if question["ask"] == "table_rows":
            return [str(len(self.read(question)))]
        if "feeds" not in question:
            return fact(question, self.atoms(question["join"], question["reduced"])[question["atom"]])
        parcels = self.parcels(question)
        if question["ask"] == "parcels":
            return [base64.b64encode(content).decode() for *_, content in parcels]
        self.stages[question["stage"]] = [content for *_, content in parcels]
        return [
            str(sum(rows for _, rows, _, _ in parcels)),
            *{description for _, _, description, _ in parcels},
        ]

    def parcels(self, question):
        by_feed = [list(self.fed(question, number, feed)) for number, feed in enumerate(question["feeds"])]
        if not question["gathers"]:
            return [parcel for parcels in by_feed for parcel in parcels]
        return [
            parcel
            for partition in {0} | {parcel[0] for parcels in by_feed for parcel in parcels}
            for parcel in self.blueprint.gather(
                [[content for own, _, _, content in parcels if own == partition] for parcels in by_feed]
            )
        ]

    def fed(self, question, number, feed):
        if "parts" not in feed:
            rows = self.read(feed)
            for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
                yield from self.blueprint.feed_rows(number, half, SHARDS)
            return
        before = 0
        for tables in self.shards(feed["parts"]):
            yield from self.blueprint.feed_shard(number, tables, before, SHARDS)
            before += self.blueprint.count(tables) if question["counts"] else 0


def fact(question, rows):
    if question["ask"] == "determined":
        groups = len(set(keys_of(rows, question["from"])))
        return [
            name
            for name in question["candidates"]
            if len(set(keys_of(rows, [*question["from"], name]))) == groups
        ]
    if question["ask"] == "rows":
        return [str(len(rows))]
    if question["ask"] == "bounds":
        values = rows[question["column"]].drop_null().to_pylist()
        return [str(min(values)), str(max(values))] if values else []
    return [str(sum(count**2 for count in Counter(keys_of(rows, [question["column"]])).values()))]
