"""Another server takes a dead primary's address. Its replica must not copy that one's data."""

import pytest

from tests.cluster.support import key_in, start_cluster, write_safely
from tests.support.waiting import wait_until

KEY = key_in(5)
USER = ("copier", "on", ">secret", "+psync", "+replconf", "+ping")


@pytest.mark.parametrize(
    ("engine", "rights", "complaint"),
    [
        ("slotkeeper", (), "another node than"),
        ("slotkeeper", ("+cluster|myid",), "cluster support disabled"),
        ("redis", ("+cluster|myid",), "cluster support disabled"),
    ],
)
def test_a_replica_keeps_its_data(servers, tmp_path, engine, rights, complaint):
    users = tmp_path / "users.acl"
    users.write_text(" ".join(("user", *USER, *rights)) + "\n")
    primary, replica = start_cluster(servers, 1, 1, aclfile=users, masteruser="copier", masterauth="secret")
    write_safely(primary, KEY, "kept")
    primary.kill()
    stranger = servers.start(engine, port=primary.port, aclfile=users, repl_diskless_sync_delay=0)

    def is_fed():
        return stranger.info("stats")["sync_full"] != "0"

    wait_until(lambda: complaint in replica.log or is_fed(), "the replica to call")
    assert not is_fed()
    assert replica("KEYS", "*") == [KEY]
