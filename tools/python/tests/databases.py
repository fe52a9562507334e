"""An empty database of each system, with a connection through which a test fills it and gets its own answers."""

import contextlib
import itertools
import sqlite3
import time
from dataclasses import dataclass

import joindex
import psycopg
import pymysql

NUMBERS = itertools.count()


@dataclass
class Database:
    system: str
    location: str
    connection: object
    name: str = "main"

    def run(self, statement, parameters=None):
        with contextlib.closing(self.connection.cursor()) as cursor:
            if parameters is None:
                cursor.execute(statement)
            else:
                cursor.execute(
                    statement if self.system == "sqlite" else statement.replace("?", "%s"), parameters
                )
            return [tuple(row) for row in cursor.fetchall()] if cursor.description else None

    def script(self, statements):
        for statement in statements.split(";"):
            if statement.strip():
                self.run(statement)

    def sql(self, query, **options):
        return list(joindex.sql(query, data=self.location, **options))

    def agrees(self, query):
        assert self.sql(query) == self.run(query), query


@contextlib.contextmanager
def in_postgres(server, options=""):
    name, url = f"d{next(NUMBERS)}", f"postgresql://postgres@127.0.0.1:{server.port}"
    with psycopg.connect(f"{url}/postgres", autocommit=True) as owner:
        owner.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
    with psycopg.connect(f"{url}/{name}", autocommit=True, prepare_threshold=None) as connection:
        yield Database("postgres", f"{url}/{name}", connection, name)


@contextlib.contextmanager
def in_mariadb(server, options=""):
    name = f"d{next(NUMBERS)}"
    with pymysql.connect(host="127.0.0.1", port=server.port, user="root", autocommit=True) as connection:
        database = Database("mariadb", f"mysql://root@127.0.0.1:{server.port}/{name}", connection, name)
        database.script(f"CREATE DATABASE {name} {options}; USE {name}")
        yield database


@contextlib.contextmanager
def in_sqlite(folder):
    with contextlib.closing(sqlite3.connect(file := folder / "app.db", isolation_level=None)) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        yield Database("sqlite", str(file), connection)


def eventually(look):
    deadline = time.monotonic() + 60
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found
