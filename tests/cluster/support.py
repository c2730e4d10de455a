"""Clusters of real processes, of either engine or both."""

import subprocess
import threading
from itertools import count
from typing import NamedTuple

from slotkeeper_node.store.slots import key_slot
from tests.support.ports import BUS_OFFSET
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

# So long that no test waits it out: a failover that a test sees was not caused by silence.
NEVER = 600_000
OPTIONS = {"cluster_enabled": True, "cluster_node_timeout": NEVER, "repl_diskless_sync_delay": 0}


class Entry(NamedTuple):
    """A line of CLUSTER NODES."""

    address: str
    flags: set[str]
    primary: str
    epoch: int
    link: str
    slots: list[str]


def node_id(server):
    return server("CLUSTER", "MYID").decode()


def view_of(server):
    rows = [line.split() for line in server("CLUSTER", "NODES").decode().splitlines()]
    return {
        row[0]: Entry(row[1], set(row[2].split(",")), row[3], int(row[6]), row[7], row[8:]) for row in rows
    }


def cluster_info(server):
    return dict(line.split(":") for line in server("CLUSTER", "INFO").decode().splitlines())


def role(server):
    return server.info("replication")["role"]


def key_in(slot):
    return next(key for number in count() if key_slot(key := b"key:%d" % number) == slot)


def redis_cli(*words):
    command = ["redis-cli", *map(str, words)]
    done = subprocess.run(command, input="yes\n", capture_output=True, text=True, timeout=150)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def meet(server, other):
    host, bus_port = other.options.get("cluster_announce_ip", "127.0.0.1"), other.port + BUS_OFFSET
    server("CLUSTER", "MEET", host, other.port, other.options.get("cluster_announce_bus_port", bus_port))


def wait_acquainted(nodes):
    ids = set(map(node_id, nodes))

    def knows_all(node):
        view = view_of(node)
        return ids <= view.keys() and all(view[known].link == "connected" for known in ids)

    wait_until(lambda: all(map(knows_all, nodes)), "the nodes to know each other")


def wait_synced(replica):
    wait_until(lambda: replica.info("replication").get("master_link_status") == "up", f"{replica} to sync")


def write_safely(primary, key, value):
    primary("SET", key, value)
    assert primary("WAIT", 1, 60_000) == 1


def wait_promoted(replica):
    wait_until(lambda: role(replica) == "master", f"{replica} to be promoted")


def wait_agreed(nodes):
    """Until all serve, and all have the same idea of each one's role and slots, on disk too."""
    ids = list(map(node_id, nodes))

    def picture(node):
        view = view_of(node)
        return [(view[known].flags - {"myself"}, view[known].primary, view[known].slots) for known in ids]

    def agreed():
        first, *others = map(picture, nodes)
        healthy = all(cluster_info(node)["cluster_state"] == "ok" for node in nodes)
        untroubled = not any(flags & {"fail", "fail?"} for flags, *_ in first)
        return healthy and untroubled and all(other == first for other in others)

    wait_until(agreed, "the nodes to agree", ignoring=(KeyError, ReplyError))
    for node in nodes:
        node("CLUSTER", "SAVECONFIG")


def form(primaries, replicas=()):
    """Shares the slots evenly, and gives the replicas to the primaries in turn."""
    nodes = [*primaries, *replicas]
    for number, node in enumerate(nodes):
        node("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
    for number, primary in enumerate(primaries):
        first, end = (16384 * edge // len(primaries) for edge in (number, number + 1))
        primary("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
    for number, node in enumerate(nodes):
        for other in nodes[:number]:
            meet(node, other)
    wait_acquainted(nodes)
    # Gossip can overtake a MEET, whose handshake is then listed beside the member for a moment.
    wait_until(
        lambda: not any("handshake" in entry.flags for node in nodes for entry in view_of(node).values()),
        "the handshakes to end",
    )
    for number, replica in enumerate(replicas):
        replica("CLUSTER", "REPLICATE", node_id(primaries[number % len(primaries)]))
    for replica in replicas:
        wait_synced(replica)
    wait_agreed(nodes)


def start_cluster(servers, primaries=3, replicas=0, **options):
    """Each count may instead be a list of engines. Returns the primaries, then the replicas."""
    groups = [["slotkeeper"] * group if isinstance(group, int) else group for group in (primaries, replicas)]
    nodes = servers.start_many([*groups[0], *groups[1]], **OPTIONS | options)
    form(nodes[: len(groups[0])], nodes[len(groups[0]) :])
    return nodes


class Client:
    """Follows redirects. It repeats a command only when told that it was not run."""

    def __init__(self, nodes):
        self._nodes = nodes
        self._wires = {}
        self._ports = {}

    def __call__(self, command, key, *args):
        return wait_until(lambda: self._try(command, key, *args), f"{command} {key} to be served")[0]

    def _try(self, command, key, *args):
        slot = key_slot(key if isinstance(key, bytes) else key.encode())
        port, asking = self._ports.get(slot), False
        for _ in range(4):
            wire = self._connect(port)
            if asking:
                wire("ASKING")
            reply = wire.ask(command, key, *args)
            if not isinstance(reply, ReplyError):
                return [reply]
            code, *_, place = reply.message.split()
            if code in ("CLUSTERDOWN", "TRYAGAIN", "LOADING"):
                return None
            if code not in ("MOVED", "ASK"):
                raise reply
            port, asking = int(place.rpartition(":")[2]), code == "ASK"
            if not asking:
                self._ports[slot] = port
        return None

    def _connect(self, port):
        running = [node.port for node in self._nodes if node.process.poll() is None]
        port = port if port in running else running[0]
        if port not in self._wires:
            self._wires[port] = Wire(port)
        return self._wires[port]

    def close(self):
        for wire in self._wires.values():
            wire.close()
        self._wires.clear()


class Writer:
    """While its block runs, writes one new key after another. On exit, checks that every one is there."""

    def __init__(self, nodes):
        self._nodes = list(nodes)
        self._client = Client(self._nodes)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._write)
        self._failure = None
        self.acknowledged = 0

    def _write(self):
        while not self._stop.wait(0.002):
            try:
                self._client("SET", f"written:{self.acknowledged}", self.acknowledged)
                self.acknowledged += 1
            except ConnectionError:
                self._client.close()
            except (ReplyError, TimeoutError) as error:
                self._failure = error
                return

    def avoid(self, node):
        self._nodes.remove(node)
        self.wait_for_more()

    def wait_for_more(self, writes=30):
        wanted = self.acknowledged + writes
        wait_until(lambda: self._failure or self.acknowledged >= wanted, "more writes")
        assert not self._failure

    def __enter__(self):
        self._thread.start()
        self.wait_for_more()
        return self

    def __exit__(self, error_type, *_):
        try:
            if not error_type:
                self.wait_for_more()
        finally:
            self._stop.set()
            self._thread.join()
            self._client.close()
        if not error_type:
            lost = [n for n in range(self.acknowledged) if self._client("GET", f"written:{n}") != b"%d" % n]
            self._client.close()
            assert not lost
