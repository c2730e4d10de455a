"""cjson and cmsgpack read damaged input as Redis's do, down to the words of their errors."""

import random

import pytest

from tests.support.differential import SEEDS

# Spells out what was decoded, whatever the order of a table's keys.
SHOW = """
local function show(value)
  if type(value) == 'number' then return value ~= value and 'nan' or string.format('%.17g', value) end
  if type(value) == 'userdata' then return 'null' end
  if type(value) ~= 'table' then return string.format('%q', tostring(value)) end
  local parts = {}
  for key, item in pairs(value) do parts[#parts + 1] = show(key) .. '=' .. show(item) end
  table.sort(parts)
  return '{' .. table.concat(parts, ',') .. '}'
end
return show({pcall(DECODE, ARGV[1])})
"""
JSON_PIECES = [
    *(b"{", b"}", b"[", b"]", b",", b":", b" ", b"\n", b'"', b'"a"', b'"b":'),
    *(b"true", b"false", b"null", b"nul"),
    *(b"0", b"-", b"1.5", b"01", b"0x1f", b"+2", b"1e", b"1e999", b"-Inf", b"nan", b".5", b"\0", b"\xff"),
    *(b"\\", b"\\n", b"\\x", b"\\u00e9", b"\\u12", b"\\ud83d", b"\\ude00", b"\\u0000", b"\\/"),
]
JSON = b'{"a":[1,2.5,{"b":null}],"text":"\\ud83d\\ude00 \\t","c":true}'
PACKED = bytes.fromhex("83 a161 93 01 cb4004000000000000 d1ff00 a162 d9026869 ccc8 dc0002 c3 ca3f000000")
# Without 0xCF, since Redis turns its largest numbers negative.
PACKED_PIECES = [
    bytes([byte]) for byte in (*range(0xC0, 0xCF), *range(0xD0, 0xE2), 0, 0x7F, 0x81, 0x92, 0xA2, 0xFF)
]


def damaged(rng, whole, pieces):
    data = whole if rng.random() < 0.6 else b""
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(data))
        data = data[:at] + rng.choice(pieces) + data[at + rng.choice((0, 0, 1, 3)) :]
    return data


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("function", "whole", "pieces"),
    [("cjson.decode", JSON, JSON_PIECES), ("cmsgpack.unpack", PACKED, PACKED_PIECES)],
    ids=["cjson", "cmsgpack"],
)
def test_damaged_input(both, seed, function, whole, pieces):
    rng, script = random.Random(seed), SHOW.replace("DECODE", function)
    requests = [("EVAL", script, 0, damaged(rng, whole, pieces)) for _ in range(3000)]
    for request, ours, theirs in zip(requests, *(wire.pipeline(requests) for wire in both), strict=True):
        assert ours == theirs, request[-1]
