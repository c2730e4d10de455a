"""How the tests run their S3 server."""

import socket
from contextlib import closing
from http.client import HTTPConnection

KEYS = {"AWS_ACCESS_KEY_ID": "the-access-key", "AWS_SECRET_ACCESS_KEY": "the-secret-key"}
S3_PORT, _FILER_PORT = 8333, 8888


def arguments(folder, bind):
    unwanted = ["-master.telemetry=false", "-webdav=false", "-admin.ui=false"]
    return ["mini", f"-dir={folder}", "-ip=127.0.0.1", f"-ip.bind={bind}", *unwanted]


def make_bucket(host):
    """Named `backups`. It is false, or raises OSError, until the server can store files."""
    socket.create_connection((host, S3_PORT), timeout=5).close()
    with closing(HTTPConnection(host, _FILER_PORT, timeout=30)) as filer:
        filer.request("PUT", "/buckets/backups/probe", bytes(100_000))
        return filer.getresponse().status == 201
