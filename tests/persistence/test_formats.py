"""The codecs, and the encodings that Redis 7.0 reads but no longer writes, or does not know yet."""

import asyncio
import fcntl
import io
import random
import struct
import tracemalloc

import pytest

from slotkeeper_node.persistence.aof.manifest import Manifest, Part
from slotkeeper_node.persistence.crc64 import crc64
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.files import StagedFile, remove_abandoned
from slotkeeper_node.persistence.listpack import pack_listpack, unpack_listpack
from slotkeeper_node.persistence.payload import dump_value, restore_in_slices, restore_value
from slotkeeper_node.persistence.rdb import Contents, Style, read_rdb, write_rdb
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.store import Store
from tests.persistence.datasets import describe_key
from tests.persistence.encodings import OLD_ENCODINGS, VERSION_11, sealed, string
from tests.support.wire import ReplyError

HUGE = b"\x81" + (2**31).to_bytes(8)


def test_the_checksum_is_crc64_jones():
    assert crc64(b"123456789") == crc64(b"6789", crc64(b"12345")) == 0xE9C6D914C4B8D9CA


def test_strings_survive_compression(reference):
    rng = random.Random(1)
    for size in (*range(18, 40), 263, 264, 265, 8191, 8192, 8193, 70_000):
        for period in (1, 2, 31, 33, 8191, 8192, 8193):
            text = (rng.randbytes(period) * (size // period + 2))[: size + period]
            payload = dump_value(text)
            reference("RESTORE", "text", 0, payload, "REPLACE")
            assert restore_value(payload) == reference("GET", "text") == text
    assert len(dump_value(b"ab" * 10_000)) < 400


def test_listpacks_hold_every_width():
    numbers = [
        sign * 2**bits + step for bits in (0, 7, 12, 15, 23, 31, 62) for sign in (1, -1) for step in (0, -1)
    ]
    texts = [b"x" * size for size in (0, 63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379)]
    assert unpack_listpack(pack_listpack(numbers + texts)) == [b"%d" % number for number in numbers] + texts
    assert len(unpack_listpack(pack_listpack([1] * 70_000))) == 70_000


@pytest.mark.parametrize("name", OLD_ENCODINGS)
def test_an_old_encoding_means_what_it_means_to_redis(node, reference, name):
    for server in (node, reference):
        server("RESTORE", name, 0, sealed(OLD_ENCODINGS[name], version=9))
    assert describe_key(node, name) == describe_key(reference, name)


def test_the_encodings_of_version_11(db):
    for name, body in VERSION_11.items():
        db("RESTORE", name, 0, sealed(body, version=11))
    assert sorted(db("SMEMBERS", "set")) == [b"7", b"a"]
    assert db("XRANGE", "stream", "-", "+") == [[b"5-1", [b"field", b"value"]]]
    assert db("XPENDING", "stream", "group") == [1, b"5-1", b"5-1", [[b"reader", b"1"]]]
    with pytest.raises(ReplyError, match="version or checksum"):
        db("RESTORE", "newer", 0, sealed(VERSION_11["set"], version=15))


@pytest.mark.parametrize(
    "body",
    [
        b"\x00" + HUGE + b"abc",
        b"\x00\xc3\x04" + HUGE + b"\x02abc",
        *(bytes([code]) + HUGE + string(b"a") for code in (1, 2, 3, 4, 5, 14, 18, 19)),
        b"\x0b" + string(struct.pack("<II", 8, 2**31)),
    ],
)
def test_a_declared_length_allocates_nothing(body):
    tracemalloc.start()
    try:
        with pytest.raises(RdbError):
            restore_value(sealed(body))
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        (b"\x02\x02" + string(b"a") * 2, "member twice"),
        (b"\x04\x02" + string(b"a") * 4, "member twice"),
        (b"\x05\x02" + (string(b"a") + struct.pack("<d", 1)) * 2, "member twice"),
        (b"\x05\x01" + string(b"a") + struct.pack("<d", float("nan")), "not a number"),
        (b"\x10" + string(pack_listpack([b"lonely"])), "half of a pair"),
        (b"\x01\x00", "empty"),
        (b"\x07\x00", "module"),
        (b"\x00\x03a", "too early"),
    ],
)
def test_a_bad_value_is_named(body, problem):
    with pytest.raises(RdbError, match=problem):
        restore_value(sealed(body))


@pytest.mark.parametrize(
    ("fields", "length", "encoding"),
    [(128, 64, "listpack"), (512, 64, "listpack"), (513, 1, "hashtable"), (1, 65, "hashtable")],
)
def test_a_hash_is_loaded_into_a_pack_only_within_the_limits(fields, length, encoding):
    flat = [word for number in range(fields) for word in (b"f%d" % number, b"v" * length)]
    loaded = restore_value(dump_value(Hash(flat)))
    assert (loaded.encoding, sorted(loaded.flat())) == (encoding, sorted(flat))


@pytest.mark.parametrize("others", [0, 14, 15, 100])
def test_a_key_that_appears_twice_is_refused(others):
    keys = [b"twice", *(b"key-%d" % number for number in range(others)), b"twice"]
    records = b"".join(b"\0" + string(key) + string(b"value") for key in keys)
    with pytest.raises(RdbError, match="a key appears twice"):
        read_rdb(
            Reader(b"REDIS0010" + records + b"\xff" + bytes(8)), Store(1, by_slot=False).databases, Style()
        )


@pytest.mark.parametrize("size", [1, 2, 7, 50])
def test_a_snapshot_reads_the_same_however_it_is_cut(size):
    source, target = Store(2, by_slot=False), Store(2, by_slot=True)
    flat = [word for number in range(65) for word in (b"field-%d" % number, b"7" * number)]
    source.databases[1].set(b"text", b"abc" * 100, 2**50)
    source.databases[1].set(b"hash", Hash(flat))
    file = io.BytesIO()
    write_rdb(file.write, Contents(source.databases, [b"code"], {"name": "\udcff"}), Style())
    file.seek(0)
    contents = read_rdb(Reader(source=lambda: file.read(size)), target.databases, Style())
    assert (contents.functions, contents.aux) == ([b"code"], {"name": "\udcff"})
    loaded = target.databases[1]
    assert (loaded.get(b"text"), loaded.deadline(b"text")) == (b"abc" * 100, 2**50)
    assert loaded.get(b"hash").flat() == flat


def test_a_large_value_is_dumped_and_restored_in_slices(monkeypatch):
    monkeypatch.setattr("slotkeeper_node.persistence.slices.SLICE_SECONDS", 0)

    async def turns_during(work):
        task, turns = asyncio.ensure_future(work), 0
        while not task.done():
            turns += 1
            await asyncio.sleep(0)
        return turns, task.result()

    value = Hash(b"%d-text" % number for number in range(200_000))
    slices = Slices()
    turns, payload = asyncio.run(turns_during(slices.run(lambda: dump_value(value, pause=slices.pause))))
    assert turns > 10
    turns, restored = asyncio.run(turns_during(restore_in_slices(payload)))
    assert turns > 100
    assert sorted(restored.flat()) == sorted(value.flat())


def test_a_staged_file_survives_a_sweep_before_or_after_it_is_locked(tmp_path, monkeypatch):
    def sweep_first(file, operation):
        monkeypatch.undo()
        remove_abandoned(tmp_path)
        fcntl.flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", sweep_first)
    staged = StagedFile(tmp_path)
    remove_abandoned(tmp_path)
    staged.commit(tmp_path / "kept")
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]


def test_a_manifest_keeps_odd_names():
    manifest = Manifest(Part('a "b"\n.1.base.rdb', 1), (Part("é.2.incr.aof", 2),), (Part("old", 1),))
    assert Manifest.parse(b"# a comment\n" + manifest.render()) == manifest


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"file a seq 1",
        b"file a seq x type i",
        b"file a seq 1 type z",
        b"file ../a seq 1 type i",
        b"file a seq 1 type b\nfile b seq 2 type b",
        b"file a seq 2 type i\nfile b seq 1 type i",
    ],
)
def test_a_bad_manifest_is_refused(text):
    with pytest.raises(ValueError, match=r"line \d|no file"):
        Manifest.parse(text)
