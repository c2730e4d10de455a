"""Looks for a write in the files that a member has set aside."""

from functools import lru_cache

from slotkeeper_node.persistence.rdb import Contents, Style, read_rdb, write_rdb
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.store.store import Store


def files_aside(pod):
    folder = pod.volume.root.entries.get("set-aside")
    return tuple(file for _, file in folder.files()) if folder else ()


def has_token(file, token):
    return token in _uncompressed(bytes(file.data))


@lru_cache(maxsize=16)
def _uncompressed(data):
    if not data.startswith(b"REDIS"):
        return data
    databases, pieces = Store(1, by_slot=False).databases, []
    read_rdb(Reader(data), databases, Style())
    write_rdb(lambda piece: pieces.append(bytes(piece)), Contents(databases), Style(compress=False))
    return b"".join(pieces)
