"""Backups and restores in the test's own process, where it can watch them and come between."""

import asyncio
import json
from contextlib import closing
from pathlib import Path

from slotkeeper_operator.backup import sources, worker
from slotkeeper_operator.backup.loading import Loading
from slotkeeper_operator.backup.rdb import Splitter
from slotkeeper_operator.backup.store import Store
from slotkeeper_operator.backup.survey import Cluster
from slotkeeper_operator.backup.taking import Taking
from slotkeeper_operator.members import Address
from slotkeeper_operator.orders import Order
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.wire import Wire


class Anonymous(Wire):
    """Such nodes have no user for it."""

    _log_in = Wire._connect


def standalone(*servers):
    """A primary and its replicas that have no operator."""

    async def addresses():
        return [Address("127.0.0.1", server.port) for server in servers]

    return Cluster(Mode.REPLICATION, Anonymous(), addresses)


def nodes_in(folder):
    """A local cluster, as its worker sees it."""
    fields = {"mode": folder.manifest().spec.mode, "folder": str(folder.path), "keys": str(folder.keys)}
    return worker.cluster_of(Order.model_construct(**fields))


def store_at(place, login=None):
    return Store(place if "://" in str(place) else f"file://{place}", login or {})


def run(cluster, work):
    async def and_close():
        with closing(cluster.wire):
            return await work

    return asyncio.run(and_close())


def take(cluster, place, *, owner="owner", name="orders", keep=None):
    """Returns the backup's folder."""
    taking = Taking(cluster, store_at(place), name=name, origin=f"shop/{name}", owner=owner)
    backup, remark = run(cluster, taking.run(keep))
    assert not remark
    return Path(backup.store.url.removeprefix("file://"))


def find(place, origin="shop/orders"):
    return asyncio.run(sources.find(store_at(place), origin))


def restore(cluster, place):
    """Returns how many keys the cluster has."""
    return run(cluster, Loading(cluster, find(place), "everysec").run())


def index_of(backup):
    return json.loads((backup / "index.json").read_text())


def edit_index(backup, change):
    change(index := index_of(backup))
    (backup / "index.json").write_text(json.dumps(index))


def split(content, piece_size=1 << 20):
    splitter = Splitter()
    pieces = (content[start : start + piece_size] for start in range(0, len(content), piece_size))
    return [batch for piece in pieces for batch in splitter.feed(piece)] + splitter.finish()


def keys_in(content, piece_size=1 << 20):
    keys = []
    for batch in split(content, piece_size):
        keys += [key for words in batch.strings.values() for key in words[::2]]
        keys += [record.key for records in batch.records.values() for record in records]
    return keys


def export(server, path):
    """An RDB file, as another product would hand it over."""
    server("SAVE")
    path.parent.mkdir(exist_ok=True)
    path.write_bytes((server.folder / "dump.rdb").read_bytes())
    return path


def flip_byte(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)


def contents(server):
    """In the same words from every engine, so not by digest. Streams are read with their groups."""
    readers = {
        "string": lambda key: server("GET", key),
        "list": lambda key: server("LRANGE", key, 0, -1),
        "set": lambda key: sorted(server("SMEMBERS", key)),
        "hash": lambda key: sorted(zip(server("HKEYS", key), server("HVALS", key), strict=True)),
        "zset": lambda key: server("ZRANGE", key, 0, -1, "WITHSCORES"),
        "stream": lambda key: (
            server("XRANGE", key, "-", "+"),
            [(group, server("XPENDING", key, group[1])) for group in server("XINFO", "GROUPS", key)],
        ),
    }
    keys = server("KEYS", "*")
    return {key: (readers[server("TYPE", key)](key), server("PEXPIRETIME", key)) for key in keys}
