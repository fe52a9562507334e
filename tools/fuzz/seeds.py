"""Writes the inputs that a fuzz target starts from, and the words that it may insert."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow

ROOT = Path(__file__).resolve().parents[2]
BLOCK = 4096


def sql() -> Iterator[bytes]:
    for path in sorted(ROOT.glob("tests/slt/*.slt")):
        yield from re.findall(
            rb"^(?:query|statement).*\n((?:(?!----).+\n)+)", path.read_bytes(), re.MULTILINE
        )


def rule() -> Iterator[bytes]:
    yield b"x, y, z) :- R(x, y), S(y, z) ORDER BY x, z DESC NULLS FIRST, y|R: x -> y"
    yield b"a, c) :- R(a, b, 'x'), S(b, c, -1.5e3), T(c, a, _) ORDER BY 2 * (a - c) + 1.|S: b, c -> b"


def wire() -> Iterator[bytes]:
    statements = """BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; SAVEPOINT a; SET LOCAL statement_timeout TO '2s'; ROLLBACK TO a; COMMIT AND CHAIN
        DECLARE c BINARY SCROLL CURSOR WITH HOLD FOR TABLE t; FETCH BACKWARD 2 FROM c; MOVE ABSOLUTE -1 c; FETCH ALL c; CLOSE ALL
        PREPARE p (int, text[]) AS SELECT * FROM t WHERE k = $1 AND t = ANY($2); EXECUTE p (1, '{a}'); DEALLOCATE p; DISCARD ALL; SHOW TIME ZONE
        COPY (SELECT * FROM t WHERE k IN (1, 2) LIMIT 3) TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE *); COPY t (k) TO STDOUT BINARY; EXPLAIN TABLE t
        SELECT attname, format_type(atttypid, atttypmod), (current_schemas(true))[1] FROM pg_catalog.pg_attribute WHERE attrelid = 't'::regclass
        SELECT CASE WHEN relkind = 'r' THEN array(SELECT x FROM unnest(reloptions) x) END, set_config('a.b', $$c$$, true) FROM pg_class
        WITH RECURSIVE r (n) AS (SELECT oid FROM pg_type UNION ALL SELECT unnest(conkey) FROM r, pg_constraint) SELECT * FROM r"""
    yield from (b"Q" + line.strip().encode() + b"\0" for line in statements.splitlines())
    for query in (b"SELECT k, avg(f), max(d) FROM t WHERE n = ANY($1) GROUP BY k LIMIT $2", *sql()):
        values = b"\0\2\0\0\0\3{1}\0\0\0\0012" if b"$2" in query else b"\0\0"
        yield b"\xff".join(
            [
                b"Ps\0" + query + b"\0\0\0",
                b"DSs\0",
                b"B\0s\0\0\0" + values + b"\0\1\0\1",
                b"DP\0",
                b"E\0\0\0\0\2",
                b"S",
            ]
        )


def reader() -> Iterator[bytes]:
    """The frozen indexes, as the target reads them: the manifest's length, the manifest, the body."""
    for path in sorted(ROOT.glob("format/*/*/*.joindex")):
        file = path.read_bytes()
        blocks = int.from_bytes(file[16:24], "little")
        manifest = file[BLOCK + blocks * (BLOCK + 8) :][: int.from_bytes(file[24:32], "little")]
        body = file[BLOCK : BLOCK * (1 + blocks)].rstrip(b"\0")
        yield len(manifest).to_bytes(2, "little") + manifest + body


def csv() -> Iterator[bytes]:
    """Each starts with the bytes that pick no flag and no type."""
    texts = [
        'Title\n\na;b;c\n1.234,5;31.01.2024 10:00;"x ""y""\n z"\r\nNA;1 Feb 2024;007\n',
        '\ufeffsep=|\na| b\n$1.50| 1/2/2024 3:04 PM +01:00\n(9%)| "\\"x\\""\n',
        "# A graph\n# a\tb\n1\t2\n3   4\n",
        "a::b\n1::[x, 'y, z', NULL]\n9:30::\\xff\n",
    ]
    files = [path.read_bytes() for path in sorted(ROOT.glob("tests/slt/tables/*.csv"))]
    for content in [*files, *(text.encode() for text in texts), texts[0].encode("utf-16")]:
        yield b"\0\xff" + content


def json() -> Iterator[bytes]:
    yield (
        rb'{"a": 1, "b": "\u00e5\n", "c": [1.5e3, {"d": null}]}' + b'\n{"a": 89014103211118510720, "e": true}'
    )
    yield b'[{"a": "2024-01-31", "b": -0.5}, {"a": "n/a", "b": "1,200"}, {}]'


def workbook() -> Iterator[bytes]:
    yield (
        b'<numFmts><numFmt numFmtId="200" formatCode="#,##0.00 EUR"/></numFmts><cellXfs><xf numFmtId="0"/>'
        b'<xf numFmtId="200"/><xf numFmtId="22"/><xf numFmtId="46"/></cellXfs>\n'
        b'<row r="1"><c r="A1" t="inlineStr"><is><t>Title</t></is></c></row>'
        b'<row r="3"><c t="str"><v>a</v></c><c t="str"><v>b</v></c><c t="d"><v>2024-01-31</v></c></row>'
        b'<row><c s="1"><v>1.5</v></c><c s="2"><v>45322.5</v></c><c s="3"><v>4.25</v></c></row>'
        b'<row><c t="e"><v>#N/A</v></c><c><f>A4*2</f><v></v></c><c t="b"><v>1</v></c></row>'
    )


def packed() -> Iterator[bytes]:
    text = b"a,b\n1,x\n"
    yield gzip.compress(text, mtime=0) * 2 + bytes(9)
    yield from (bz2.compress(text), lzma.compress(text), pyarrow.compress(text, "zstd", asbytes=True))
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr(zipfile.ZipInfo("t.csv"), text)
    yield from (archive.getvalue(), gzip.compress(archive.getvalue(), mtime=0))


def arrow() -> Iterator[bytes]:
    """Two streams of each kind of column, without the first four bytes."""
    numbers = pyarrow.array([1, None, 3], pyarrow.int32())
    words = pyarrow.array(["a", "b", None])
    types = ["uint64", "float32", "bool", "date32", "time32[s]", "string"]
    for column in [
        *(numbers.cast(own) for own in [*types, pyarrow.decimal128(12, 2)]),
        *(numbers.cast("int64").cast(own) for own in ["timestamp[ns]", "duration[ms]"]),
        *(words.cast(own) for own in ["binary", "large_string", "string_view"]),
        words.dictionary_encode(),
        pyarrow.RunEndEncodedArray.from_arrays([1, 3, 4], words),
        pyarrow.array([[1, None], None, []]),
        pyarrow.array([["a"], None], pyarrow.list_view(pyarrow.string())),
        pyarrow.array([[0.5, 1.0]], pyarrow.list_(pyarrow.float32(), 2)),
    ]:
        table = pyarrow.table({"a": column})
        with pyarrow.ipc.new_stream(stream := io.BytesIO(), table.schema) as writer:
            writer.write_table(table)
        yield (stream.getvalue() * 2)[4:]


def main() -> None:
    target, corpus, dictionary = sys.argv[1:]
    targets = {own.__name__: own for own in (sql, rule, wire, reader, csv, json, workbook, packed, arrow)}
    seeds = list(targets[target]())
    for number, seed in enumerate(seeds):
        Path(corpus, f"seed-{number}").write_bytes(seed)
    words = set(re.findall(rb"[A-Za-z_]{2,30}", b" ".join(seeds)))
    Path(dictionary).write_bytes(b"".join(b'"%s"\n' % word for word in sorted(words)))


if __name__ == "__main__":
    main()
