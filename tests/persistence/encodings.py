"""Values spelled out byte by byte, in encodings that the node reads but does not write."""

import struct

from slotkeeper_node.persistence.crc64 import crc64
from slotkeeper_node.persistence.listpack import pack_listpack


def sealed(body, version=10):
    body += version.to_bytes(2, "little")
    return body + crc64(body).to_bytes(8, "little")


def string(data):
    return (bytes([len(data)]) if len(data) < 64 else (0x4000 | len(data)).to_bytes(2)) + data


def ziplist(*elements):
    """A short text's header is its length, so `string` spells those too."""
    body, previous = b"", b""
    for element in elements:
        size = len(previous)
        previous = (bytes([size]) if size < 254 else b"\xfe" + struct.pack("<I", size)) + element
        body += previous
    header = struct.pack("<IIH", 11 + len(body), 10 + len(body) - len(previous), len(elements))
    return string(header + body + b"\xff")


def stream(counters, entries_read, consumer_times, after_consumers=b""):
    entry_id, time = (5 << 64 | 1).to_bytes(16), struct.pack("<q", 1_700_000_000_000)
    entries = string(entry_id) + string(pack_listpack([1, 0, 1, b"field", 0, 2, 0, 0, b"value", 4]))
    consumer = string(b"reader") + time * consumer_times + b"\x01" + entry_id
    group = string(b"group") + b"\x05\x01" + entries_read + b"\x01" + entry_id + time + b"\x02\x01" + consumer
    return b"\x01" + entries + b"\x01\x05\x01" + counters + b"\x01" + group + after_consumers


ZIPLIST_ELEMENTS = (
    *(string(b"text"), string(b"x" * 300), b"\x80" + (5).to_bytes(4) + b"fives"),
    *(b"\xf1", b"\xfd", b"\xfe\x80", b"\xc0\x00\x80", b"\xf0\x01\x00\x80", b"\xd0\x01\x02\x03\x84"),
    b"\xe0" + struct.pack("<q", -(2**62)),
)
OLD_ENCODINGS = {
    "list-ziplist": b"\x0a" + ziplist(*ZIPLIST_ELEMENTS),
    "list-quicklist": b"\x0e\x02" + ziplist(*ZIPLIST_ELEMENTS) + ziplist(string(b"last")),
    "hash-ziplist": b"\x0d" + ziplist(*ZIPLIST_ELEMENTS),
    "hash-zipmap": b"\x09"
    + string(b"\x02\x01a\x02\x01bc?\x01d\xfe\x2c\x01\x00\x00\x00" + b"e" * 300 + b"\xff"),
    "zset-ziplist": b"\x0c"
    + ziplist(string(b"a"), string(b"-1.5"), b"\xf3", b"\xf5", string(b"c"), string(b"inf")),
    "zset-text": b"\x03\x03" + string(b"a") + b"\x032.5" + string(b"b") + b"\xfe" + string(b"c") + b"\xff",
    "stream-1": b"\x0f" + stream(b"", b"", consumer_times=1),
}
VERSION_11 = {
    "set": b"\x14" + string(pack_listpack([b"a", 7])),
    "stream": b"\x15" + stream(b"\x05\x01\x00\x00\x01", b"\x01", consumer_times=2),
}
_SOON = struct.pack("<q", 4_102_444_800_000)
_NO_PRODUCERS = b"\x3c\x3c\x00\x00\x00"
VERSION_14 = {
    "hash": b"\x18" + _SOON + b"\x03" + b"\x01\x01a\x01x" + b"\x00\x01b\x01y" + b"\x09\x01c\x01z",
    "hash-listpack": b"\x19" + _SOON + string(pack_listpack([b"a", 1, 4_102_444_800_000, b"b", b"y", 0])),
    "stream-4": b"\x1a" + stream(b"\x05\x01\x00\x00\x01", b"\x01", 2) + _NO_PRODUCERS,
    "stream-5": b"\x1b" + stream(b"\x05\x01\x00\x00\x01", b"\x01", 2, b"\x00") + _NO_PRODUCERS,
}
VERSION_80 = {"hash": b"\x16\x02" + b"\x01a\x01x" + _SOON + b"\x01b\x01y" + b"\xff" * 8}
PACKED = {
    "intset": b"\x0b" + string(struct.pack("<II3h", 2, 3, -1, 5, 300)),
    "hash": b"\x10" + string(pack_listpack([b"a", 5000, -7, b"b" * 70, 2**40, 70_000])),
    "zset": b"\x11" + string(pack_listpack([b"a", 1, b"b", b"2.5"])),
    "list": b"\x12\x02\x02" + string(pack_listpack([b"a", 1] * 20)) + b"\x01" + string(b"plain"),
}
