"""PostgreSQL, MariaDB and Redis servers of one's own, on loopback, for the benchmark and the tests."""

import contextlib
import glob
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

LOCALE = "en_US.UTF-8"
# PostgreSQL does not run as root.
USER = "nobody" if os.geteuid() == 0 else None


@dataclass
class Server:
    port: int
    folder: Path

    @property
    def certificate(self) -> Path:
        """It names localhost, and is signed by itself."""
        return self.folder / "server.crt"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


def peak_bytes(process: int) -> int:
    """Of a process that still runs, with the files that it has mapped."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2].split()[0])


def run(server: Server, *words: object) -> None:
    command, environment = [str(word) for word in words], os.environ | {"LOCPATH": str(server.folder)}
    done = subprocess.run(
        command, user=USER, cwd=server.folder, env=environment, capture_output=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace')}")


@contextlib.contextmanager
def prepared() -> Iterator[Server]:
    """A free port, and a folder with a certificate."""
    with tempfile.TemporaryDirectory(prefix="joindex-server-") as folder:
        if USER:
            shutil.chown(folder, USER)
        server = Server(free_port(), Path(folder))
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "server.key"]
        names = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
        run(server, "openssl", "req", "-x509", *key, *names, "-out", server.certificate)
        yield server


def postgres_program(name: str) -> str:
    return max(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"), default=name)


@contextlib.contextmanager
def postgres(rules: Sequence[str] = (), settings: Sequence[str] = ()) -> Iterator[Server]:
    """Anyone may connect as postgres, and others by the `rules` of pg_hba.conf. It has TLS, and glibc's `LOCALE`."""
    with prepared() as server:
        run(server, "localedef", "-i", "en_US", "-f", "UTF-8", server.folder / LOCALE)
        run(
            server,
            postgres_program("initdb"),
            "data",
            "-U",
            "postgres",
            "-E",
            "UTF8",
            "--locale=C",
            "--no-sync",
        )
        (server.folder / "data/pg_hba.conf").write_text(
            "\n".join(["host all postgres 127.0.0.1/32 trust", *rules])
        )
        own = [
            f"port={server.port}",
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            "fsync=off",
            "timezone=UTC",
        ]
        tls = ["ssl=on", f"ssl_cert_file={server.certificate}", f"ssl_key_file={server.folder}/server.key"]
        options = " ".join(f"-c {setting}" for setting in [*own, *tls, *settings])
        run(server, postgres_program("pg_ctl"), "start", "-D", "data", "-l", "log", "-o", options)
        try:
            yield server
        finally:
            run(server, postgres_program("pg_ctl"), "stop", "-D", "data", "--mode=immediate")


def restart_postgres(server: Server, mode: str) -> None:
    run(server, postgres_program("pg_ctl"), "restart", "-D", "data", "-l", "log", "--mode", mode)


@contextlib.contextmanager
def mariadb(settings: Sequence[str] = ()) -> Iterator[Server]:
    """Anyone may connect as root. It has TLS."""
    with prepared() as server:
        data = ["--no-defaults", f"--datadir={server.folder}/data", "--innodb-flush-log-at-trx-commit=0"]
        run(server, "mariadb-install-db", *data, "--auth-root-authentication-method=normal", "--skip-test-db")
        own = [f"--port={server.port}", "--bind-address=127.0.0.1", f"--socket={server.folder}/socket"]
        tls = [f"--ssl-cert={server.certificate}", f"--ssl-key={server.folder}/server.key"]
        program = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
        words = [program, *data, *own, *tls, "--character-set-server=utf8mb4", *settings]
        with subprocess.Popen(words, user=USER, cwd=server.folder, stderr=subprocess.DEVNULL) as process:
            try:
                while not (server.folder / "socket").exists():
                    if process.poll() is not None:
                        raise RuntimeError("MariaDB did not start")
                    time.sleep(0.05)
                yield server
            finally:
                process.kill()


@contextlib.contextmanager
def redis() -> Iterator[Server]:
    """It saves nothing."""
    with prepared() as server:
        words = ["redis-server", "--bind", "127.0.0.1", "--port", str(server.port), "--save", ""]
        with subprocess.Popen(words, user=USER, cwd=server.folder, stdout=subprocess.PIPE) as process:
            try:
                if not any(b"Ready to accept" in line for line in process.stdout or ()):
                    raise RuntimeError("Redis did not start")
                yield server
            finally:
                process.kill()
