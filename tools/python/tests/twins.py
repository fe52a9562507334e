"""The same views in PostgreSQL and in a served store, so that any client can be asked to tell them apart."""

import contextlib
from dataclasses import dataclass

import joindex
from databases import in_postgres
from serving import serving

TABLES = r"""
CREATE TABLE players AS SELECT id::bigint, (ARRAY['de', 'jp', 'br'])[1 + id % 3] AS country, (id * 7919 % 500)::bigint AS score,
    nullif('Zoë ' || id % 9, 'Zoë 0') AS name, (id / 8.0)::numeric(38, 3) AS paid, id / 7::float8 AS ratio, id % 2 = 0 AS active,
    DATE '2020-01-01' + id AS born, TIMESTAMPTZ '2024-03-01 00:00Z' + id * INTERVAL '61.5 s' AS seen FROM generate_series(1, 3000) id;
CREATE TABLE odd (id bigint, whole bigint, exact numeric(38, 5), wide numeric(38, 0), ratio float8, words text, bytes bytea, day date,
    moment timestamp, instant timestamptz, clock time, span interval, numbers bigint[], texts text[]);
INSERT INTO odd VALUES
    (1, -9223372036854775808, -0.00001, 99999999999999999999999999999999999999, 1e15, E'a\tb\\c\n"d", ''e''', '\x00ff5c', '0001-01-01',
     '1999-12-31 23:59:59.999999', '2000-01-01 00:00:00.5+02', '00:00:00.25', '1 day 02:00:00', '{1,NULL,-3}', '{"a b","",NULL,"NULL","\\\""}'),
    (2, 0, 0, 0, 0, '', '', '9999-12-31', '1970-01-01', '1900-02-28 12:00Z', '23:59:59', '-3 days -00:00:01.5', '{}', '{}'),
    (3, 1, 10000, -10000, -0.00001234, '\.', 'a', '2024-02-29', '2024-02-29 01:02:03.04', '2038-01-19 03:14:08Z', '12:00', '0', '{7}', '{é}'),
    (4, 2, 123456789.12, 100000000, 'Infinity', '\N', NULL, NULL, NULL, NULL, NULL, '2 days', NULL, NULL),
    (5, NULL, NULL, NULL, 123456789012345.6, NULL, NULL, NULL, NULL, NULL, NULL, '00:00:00.000001', NULL, NULL)
"""
VIEWS = {
    "board": "SELECT *, rank() OVER (PARTITION BY country ORDER BY score DESC) AS place FROM players ORDER BY country, score DESC, id",
    "oddities": "SELECT * FROM odd ORDER BY id",
}


@dataclass
class Twins:
    ours: str
    theirs: str

    def agree(self, client):
        """What the client makes of both servers, given the URL of each."""
        ours = client(self.ours)
        assert ours == client(self.theirs)
        return ours


@contextlib.contextmanager
def board_in_both(postgres_server, store):
    with in_postgres(postgres_server, "LOCALE 'C'") as database:
        database.run(TABLES)
        for name, query in VIEWS.items():
            database.run(f"CREATE VIEW {name} AS {query}")
            joindex.build(name, query, data=database.location, store=store, key="id")
        with serving(store, "--sql-port", "0") as server:
            yield Twins(server.sql_url.replace("//", "//postgres@"), database.location)
