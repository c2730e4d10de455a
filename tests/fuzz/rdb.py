"""Whole snapshots."""

import io
import random

from slotkeeper_node.persistence.digest import dataset_digest
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.rdb import Style, read_rdb, write_rdb
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.store.store import Store
from tests.fuzz.restore import bodies, version_of
from tests.persistence.encodings import string

QUICK_CASES = 3000
OPCODES = [
    *(b"", b"\xfe\x01", b"\xfb\x05\x01", b"\xfa" + string(b"name") + b"\xc0\x07", b"\xf5" + string(b"code")),
    *(b"\xfc" + bytes(range(8)), b"\xfd\x01\x02\x03\x04", b"\xf8\x41\x00", b"\xf9\x09"),
    b"\xf4\x05\x02\x01",
]


def load(data, piece_size):
    file = io.BytesIO(data)
    reader = Reader(source=lambda: file.read(piece_size))
    return read_rdb(reader, Store(2, by_slot=False).detached_databases(), Style(checksum=False))


def check(data):
    """A refusal names an offset in the file. What is accepted can be saved and loaded again unchanged."""
    try:
        contents = load(data, len(data) % 50 + 1)
    except RdbError as error:
        offset = error.offset
    else:
        pieces = []
        write_rdb(pieces.append, contents, Style(with_use=True))
        again = load(b"".join(pieces), 4096)
        assert dataset_digest(again.databases) == dataset_digest(contents.databases)
        assert (again.aux, again.functions) == (contents.aux, contents.functions)
        return True
    assert 0 <= offset <= len(data)
    return False


def samples(seed, count):
    rng, values = random.Random(seed), bodies()
    for _ in range(count):
        chosen = rng.sample(values, 2)
        header = b"VALKEY080" if 80 in map(version_of, chosen) else b"REDIS0014"
        records = (
            rng.choice(OPCODES) + body[:1] + string(b"key%d" % number) + body[1:]
            for number, body in enumerate(chosen)
        )
        yield header + b"".join(records) + b"\xff" + bytes(8)
