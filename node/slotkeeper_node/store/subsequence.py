"""The longest common subsequence of two strings."""

from functools import lru_cache
from typing import NamedTuple


class Run(NamedTuple):
    """Bytes of the subsequence that are adjacent in both strings, by where they start."""

    in_one: int
    in_other: int
    length: int


def common_runs(one: bytes, other: bytes) -> list[Run]:
    """Last run first. Among equally long subsequences it picks the one that Redis does."""
    rows = _rows(one, other)
    runs: list[Run] = []
    i, j = len(one), len(other)
    # Testing one bit of a long integer would copy it.
    row_bytes = lru_cache(1)(lambda index: rows[index].to_bytes(len(other) // 8 + 1, "little"))
    while i and j:
        if one[i - 1] == other[j - 1]:
            i, j = i - 1, j - 1
            adjoins = runs and runs[-1][:2] == (i + 1, j + 1)
            runs.append(Run(i, j, 1 + (runs.pop().length if adjoins else 0)))
        elif row_bytes(i)[(j - 1) // 8] >> (j - 1) % 8 & 1:
            j -= 1
        else:
            i -= 1
    return runs


def _rows(one: bytes, other: bytes) -> list[int]:
    """The usual table of lengths, a row to an integer: bit j is clear where other[j] lengthens the match.

    One addition advances a whole row (Crochemore et al.'s bit-vector method).
    """
    everywhere = (1 << len(other)) - 1
    places = {byte: _places(other, byte) for byte in set(one)}
    rows = [everywhere]
    for byte in one:
        matched = rows[-1] & places[byte]
        rows.append((rows[-1] + matched | rows[-1] - matched) & everywhere)
    return rows


def _places(text: bytes, byte: int) -> int:
    as_digits = b"0" * byte + b"1" + b"0" * (255 - byte)
    return int(text[::-1].translate(as_digits) or b"0", 2)
