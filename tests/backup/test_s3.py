"""Against SeaweedFS, in a network namespace with no route out: with no keys, S3 libraries ask the cloud."""

import ctypes
import os
import subprocess
from contextlib import ExitStack

import pytest

from tests.support import peers

pytestmark = pytest.mark.timeout(600)

KEYS = {"AWS_ACCESS_KEY_ID": "the-access-key", "AWS_SECRET_ACCESS_KEY": "the-secret-key"}
ENDPOINT = {"AWS_ENDPOINT_URL": "http://127.0.0.1:8333"}
URL = "s3://backups/orders"
_NEW_NETWORK = 0x40000000


@pytest.fixture(scope="module")
def offline(needs_root):
    """For this thread, and for the threads and processes that it starts."""
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as home:  # noqa: PTH123
        assert libc.unshare(_NEW_NETWORK) == 0
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            assert libc.setns(home.fileno(), _NEW_NETWORK) == 0


@pytest.fixture(scope="module")
def s3(offline, needs_peers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    command = [peers.SEAWEEDFS, "mini", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]
    with ExitStack() as cleanup:
        log = cleanup.enter_context((folder / "log").open("w"))
        variables = os.environ | KEYS | {"S3_BUCKET": "backups"}
        server = subprocess.Popen(
            [*command, "-master.telemetry=false"], env=variables, stdout=log, stderr=log
        )
        cleanup.callback(server.wait)
        cleanup.callback(server.kill)
        yield
