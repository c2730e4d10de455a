"""The quoting that redis.conf, ACL files and inline commands share."""

import re

_WORD = re.compile(
    rb"""
    \s*+ (?P<bare> [^ \t\r\n"']*+ )
    (?: " (?P<double> (?: [^"\\] | \\. )*+ ) " (?= \s | \Z )
      | ' (?P<single> (?: \\' | [^'] )*+ ) ' (?= \s | \Z )
      | (?! ["'] )
    )
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(rb"\\(x[0-9a-fA-F]{2}|.)", re.DOTALL)
_CONTROLS = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"a": b"\a"}
_ESCAPED = {b'"': b'\\"', b"\\": b"\\\\"} | {raw: b"\\" + letter for letter, raw in _CONTROLS.items()}
_NEEDS_ESCAPE = re.compile(rb'[^ -~]|["\\]')
_PLAIN = re.compile(rb"[!#-&(-\[\]-~]+")


def split_words(line: bytes) -> list[bytes]:
    """Split on blanks, honouring "double" and 'single' quotes. ValueError if they are unbalanced."""
    words = []
    position, end = 0, len(line.rstrip())
    while position < end:
        match = _WORD.match(line, position)
        if match is None:
            raise ValueError("unbalanced quotes")
        word = match["bare"]
        if match["double"]:
            word += _ESCAPE.sub(_unescape, match["double"])
        elif match["single"]:
            word += match["single"].replace(b"\\'", b"'")
        words.append(word)
        position = match.end()
    return words


def quote(word: bytes) -> bytes:
    """`word` in double quotes, on one line of printable ASCII."""
    return b'"%s"' % _NEEDS_ESCAPE.sub(lambda match: _ESCAPED.get(match[0], b"\\x%02x" % match[0][0]), word)


def join_words(words: list[bytes]) -> bytes:
    """The line that `split_words` turns back into `words`, quoted only where needed."""
    return b" ".join(word if _PLAIN.fullmatch(word) else quote(word) for word in words)


def to_text(raw: bytes) -> str:
    return raw.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _unescape(match: re.Match[bytes]) -> bytes:
    escape = match[1]
    return bytes([int(escape[1:], 16)]) if len(escape) == 3 else _CONTROLS.get(escape, escape)
