"""Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and backslash escapes."""

import re
from collections.abc import Callable
from functools import cache, lru_cache

Matcher = Callable[[bytes], bool]

# A class that is never closed runs to the end of the pattern.
_TOKEN = re.compile(rb"\*+|\[\^?(?:\\.|[^\]]-.|[^\]])*+\]?|\\.|.", re.DOTALL)
_CLASS_ITEM = re.compile(rb"\\(.)|([^\]])-(.)|([^\]])", re.DOTALL)
_SPECIAL = re.compile(rb"[*?\[\\]")
_LONGEST_CACHED = 256


def matcher(pattern: bytes, *, nocase: bool = False) -> Matcher:
    """A test for `pattern` that takes at most len(pattern) * len(subject) steps."""
    if len(pattern) <= _LONGEST_CACHED:
        return _cached(pattern, nocase)
    return _build(pattern, nocase)


def _build(pattern: bytes, nocase: bool) -> Matcher:
    if not nocase:
        if not _SPECIAL.search(pattern):
            return pattern.__eq__
        prefix = pattern[:-1]
        if pattern.endswith(b"*") and not _SPECIAL.search(prefix):
            return lambda subject: subject.startswith(prefix)
    if len(pattern) <= _LONGEST_CACHED:
        fullmatch = _compile(pattern, nocase).fullmatch
        return lambda subject: fullmatch(subject) is not None and (subject != b"" or len(pattern) < 2)
    # Compiling costs far more than scanning, so a huge pattern waits for a subject that could fit it.
    shortest = max(1, sum(not token.startswith(b"*") for token in _TOKEN.findall(pattern)))
    compiled = cache(lambda: _compile(pattern, nocase))
    return lambda subject: len(subject) >= shortest and compiled().fullmatch(subject) is not None


_cached = lru_cache(maxsize=512)(_build)


def _compile(pattern: bytes, nocase: bool) -> re.Pattern[bytes]:
    runs: list[list[bytes]] = [[]]
    for token in _TOKEN.findall(pattern):
        if token.startswith(b"*"):
            runs.append([])
        else:
            runs[-1].append(_one_byte(token))
    first, *rest = (b"".join(run) for run in runs)
    # The earliest place for a run between two stars is always as good as a later one: never retry it.
    middle = b"".join(b"(?>.*?%s)" % run for run in rest[:-1])
    last = b".*" + rest[-1] if rest else b""
    return re.compile(first + middle + last, re.DOTALL | (re.IGNORECASE if nocase else 0))


def _one_byte(token: bytes) -> bytes:
    if token == b"?":
        return b"."
    if not token.startswith(b"["):
        return re.escape(token[-1:])
    negated = token.startswith(b"[^")
    ranges = b""
    for escaped, low, high, single in _CLASS_ITEM.findall(token, 2 if negated else 1):
        ends = escaped + low + high + single
        ranges += b"\\x%02x-\\x%02x" % (min(ends), max(ends))
    if not ranges:
        return b"." if negated else b"(?!)"
    return b"[%s%s]" % (b"^" if negated else b"", ranges)
