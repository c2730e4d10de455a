"""The reader of RDB files, on bytes that nodes wrote and on damaged ones."""

import random
from contextlib import suppress

import pytest
from redis.crc import key_slot as stock_key_slot

from slotkeeper_operator.backup.encodings import FormatError
from slotkeeper_operator.backup.rdb import key_slot
from tests.backup.support import keys_in, split
from tests.persistence import datasets


@pytest.fixture(scope="module")
def snapshot(node):
    datasets.fill(node, large=40)
    node("SET", "k" * 300, "a key that is compressed")
    node("SAVE")
    return (node.folder / "dump.rdb").read_bytes()


@pytest.mark.parametrize("piece_size", [1, 7, 69, 4096, 1 << 20])
def test_every_key_is_found_once_wherever_the_bytes_are_cut(node, snapshot, piece_size):
    assert sorted(keys_in(snapshot, piece_size)) == sorted([*node("KEYS", "*"), b"elsewhere"])


def test_a_file_that_is_cut_short_is_refused(snapshot):
    for size in [*range(12), *range(12, len(snapshot), 97), *range(len(snapshot) - 10, len(snapshot))]:
        with pytest.raises(FormatError, match=r"ends too early|not an RDB file"):
            split(snapshot[:size])


def test_a_changed_byte_is_always_noticed(snapshot):
    rng = random.Random(1)
    for _ in range(500):
        damaged = bytearray(snapshot)
        damaged[rng.randrange(9, len(snapshot))] ^= rng.randrange(1, 256)
        with pytest.raises(FormatError):
            split(bytes(damaged))


def test_noise_raises_nothing_but_a_format_error():
    rng, accepted = random.Random(2), 0
    for _ in range(5000):
        with suppress(FormatError):
            split(b"REDIS0012" + bytes([rng.randrange(28)]) + rng.randbytes(rng.randrange(60)))
            accepted += 1
    assert accepted == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04 a zip file", "not an RDB file"),
        (b"REDIS0015\xff" + bytes(8), "too new: it has RDB version 15"),
        (b"VALKEY081\xff" + bytes(8), "too new: it has RDB version 81"),
        (b"REDIS0010\x07\x03doc" + bytes(80), "the key 'doc' has a module's type"),
        (b"REDIS0010\xf7" + bytes(80), "a module's data"),
        (b"REDIS0012\x63\x03new" + bytes(80), "the key 'new' has the unknown type 99"),
    ],
)
def test_what_cannot_be_read_is_named(content, cause):
    with pytest.raises(FormatError, match=cause):
        split(content)


@pytest.mark.parametrize(
    "key", [b"", b"plain", b"{a}b", b"{}b", b"a{b", b"a}b{", b"{{a}}", b"{}{a}", b"{a}{b}"]
)
def test_a_keys_slot_is_what_clients_compute(key):
    assert key_slot(key) == stock_key_slot(key)
