"""The command's server, on a free port of the loopback interface."""

import http.client
import json
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

from conftest import COMMAND


class Server:
    def __init__(self, process, url, sql_url):
        self.process = process
        self.url, self.port = url, urlsplit(url).port
        self.sql_url, self.sql_port = sql_url, urlsplit(sql_url).port

    def request(self, path, method="GET", body=None, **headers):
        """The status, the body and the headers."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def get(self, path, status=200, **headers):
        found, body, _ = self.request(f"/api/indexes{path}", **headers)
        assert found == status, body
        return json.loads(body)


@contextmanager
def serving(store, *options):
    words = [COMMAND, "--store", store.path, "serve", "--port", "0", *options]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            yield Server(process, url, process.stdout.readline().strip() if "--sql-port" in options else "")
        finally:
            process.kill()


def printed(store, *words):
    return subprocess.check_output([COMMAND, "--store", store.path, *map(str, words)], text=True)
