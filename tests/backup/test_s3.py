"""Against SeaweedFS, in a network namespace with no route out: with no keys, S3 libraries ask the cloud."""

import ctypes
import os
import subprocess
from contextlib import ExitStack

import pytest

from slotkeeper_operator.testing import ClusterError
from tests.local.shell import PROGRAM
from tests.local.support import cluster_of, fill, missing
from tests.support import peers, seaweedfs
from tests.support.waiting import wait_until

pytestmark = pytest.mark.timeout(600)

ENDPOINT = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{seaweedfs.S3_PORT}"}
LOGIN = seaweedfs.KEYS | ENDPOINT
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
    with ExitStack() as cleanup:
        log = cleanup.enter_context((folder / "log").open("w"))
        command = [peers.SEAWEEDFS, *seaweedfs.arguments(folder, "127.0.0.1")]
        server = subprocess.Popen(command, env=os.environ | seaweedfs.KEYS, stdout=log, stderr=log)
        cleanup.callback(server.wait)
        cleanup.callback(server.kill)
        wait_until(lambda: seaweedfs.make_bucket("127.0.0.1"), "SeaweedFS", ignoring=OSError)
        yield


def test_a_large_cluster_goes_there_and_back_and_only_the_newest_stay(s3):
    place = {"url": URL, "secretName": "s3"}
    with cluster_of(2, 0, backup=place | {"keep": 2}, secrets={"s3": LOGIN}) as cluster:
        fill(client := cluster.client(), 1000)
        # Several parts of an upload, and several ranges of a download.
        client.set("large", large := os.urandom(20_000_000))
        urls = [cluster.backup(URL) for _ in range(3)]
    # In a process of its own, since obstore's threads in this one may belong to the other network.
    listing = subprocess.check_output(
        [PROGRAM, "backups", URL, "--verify"], env=os.environ | LOGIN, text=True
    )
    assert [line.split()[1] for line in listing.splitlines()] == urls[1:]
    with cluster_of(3, 0, restore=place, secrets={"s3": LOGIN}) as copy:
        assert missing(copy.client(), 1000) == []
        assert copy.client().get("large") == large
        assert copy.status().restore.url == urls[-1]


@pytest.mark.parametrize(
    ("url", "login", "cause"),
    [
        (URL, LOGIN | {"AWS_SECRET_ACCESS_KEY": "the-wrong-key"}, "the store refuses the credentials"),
        (URL, LOGIN | {"AWS_ACCESS_KEY_ID": "the-wrong-key"}, "the store refuses the credentials"),
        ("s3://absent/orders", LOGIN, "the bucket does not exist"),
        (URL, ENDPOINT, "there are no credentials, and no cloud identity"),
    ],
    ids=["secret", "key", "bucket", "nothing"],
)
def test_a_store_that_refuses_gets_one_line_and_no_key_is_logged(s3, url, login, cause):
    fields = {"url": url, "secretName": "s3"}
    with cluster_of(1, 0, backup=fields, secrets={"s3": login}) as cluster:
        with pytest.raises(ClusterError, match=f"^the backup failed: {url}: {cause}$"):
            cluster.backup(url)
        wait_until(lambda: (record := cluster.folder.status().backup) and record.last_failure, "the status")
        told = cluster.folder.backup.log.read_text() + cluster.folder.log.read_text()
        assert "-key" not in told + cluster.folder.status().model_dump_json()
    with pytest.raises(ClusterError, match=f"{url}: {cause}"):
        cluster_of(1, 0, restore=fields, secrets={"s3": login}).start()
