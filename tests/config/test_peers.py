"""The options and files of Valkey and later Redis, as the running servers give them."""

import pytest

from tests.sentinel.support import NAME, fields, new_sentinel, start_nodes, start_sentinels
from tests.support.peers import PEERS
from tests.support.wire import ReplyError

pytestmark = pytest.mark.peers


def options_of(server):
    return fields(server("CONFIG", "GET", "*"))


@pytest.mark.parametrize("peer", PEERS)
def test_a_file_with_every_option_of_a_peer_starts_the_node(servers, peer, tmp_path):
    theirs = options_of(servers.start(peer))
    del theirs["dir"], theirs["port"]
    file = tmp_path / "all.conf"
    file.write_text("".join(f'{name} "{value}"\n' for name, value in theirs.items()))
    node = servers.start(config=file)
    ours = fields(node("CONFIG", "GET", *theirs))
    assert ours == theirs


@pytest.mark.parametrize("peer", PEERS)
def test_a_file_that_a_peer_rewrote_starts_the_node_and_then_the_peer_again(servers, peer, tmp_path):
    file = tmp_path / "server.conf"
    file.touch()
    other = servers.start(peer, config=file)
    changes = {"masterauth": "a b", "slowlog-max-len": "7", "loglevel": "nothing"}
    changes |= {"set-max-listpack-value": "9", "max-new-connections-per-cycle": "3"}
    other("CONFIG", "SET", *(word for pair in changes.items() for word in pair))
    other("ACL", "SETUSER", "app", "on", ">secret", "~app:*", "+get", "(~log:* +append)")
    other("CONFIG", "REWRITE")
    other.stop()
    for engine in ("slotkeeper", peer):
        node = servers.start(engine, config=file)
        assert fields(node("CONFIG", "GET", *changes)) == changes
        app = node.connect()
        app("AUTH", "app", "secret")
        assert (app("GET", "app:1"), app("APPEND", "log:1", "x")) == (None, 1)
        with pytest.raises(ReplyError, match="NOPERM"):
            app("GET", "log:1")
        node("CONFIG", "REWRITE")
        node.stop()


@pytest.mark.parametrize("peer", PEERS)
def test_a_sentinel_starts_from_the_state_of_a_peer(servers, peer):
    nodes = start_nodes(servers, [peer] * 2)
    line = "primary" if peer.startswith("valkey") else "master"
    lines = [f"sentinel {line}-reboot-down-after-period {NAME} 7000"]
    old, _ = start_sentinels(servers, [peer] * 2, nodes, lines=lines)
    identity = old("SENTINEL", "MYID")
    old("SENTINEL", "FLUSHCONFIG")
    old.stop()
    new = new_sentinel(servers, lines=old.config.read_text().splitlines()).start()
    watched = fields(new("SENTINEL", "MASTER", NAME))
    assert new("SENTINEL", "MYID") == identity
    assert (watched["port"], watched["num-slaves"]) == (str(nodes[0].port), "1")
    assert watched["num-other-sentinels"] == "1"
    new("SENTINEL", "SET", NAME, "primary-reboot-down-after-period", 8000)
    periods = [line for line in new.config.read_text().splitlines() if "reboot" in line]
    assert periods == [f"sentinel master-reboot-down-after-period {NAME} 8000"]
