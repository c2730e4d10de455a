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
_ESCAPED = {code: chr(code) if 32 <= code < 127 else f"\\x{code:02x}" for code in range(256)}
_ESCAPED |= {ord(raw): f"\\{letter.decode()}" for letter, raw in _CONTROLS.items()}
_ESCAPED |= {ord('"'): '\\"', ord("\\"): "\\\\"}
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
    return b'"%s"' % word.decode("latin-1").translate(_ESCAPED).encode()


def join_words(words: list[bytes]) -> bytes:
    """The line that `split_words` turns back into `words`, quoted only where needed."""
    return b" ".join(word if _PLAIN.fullmatch(word) else quote(word) for word in words)


def as_text(raw: bytes) -> str:
    """Any bytes as text, from which `as_bytes` gives the same bytes back."""
    return raw.decode("utf-8", "surrogateescape")


def as_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _unescape(match: re.Match[bytes]) -> bytes:
    escape = match[1]
    return bytes([int(escape[1:], 16)]) if len(escape) == 3 else _CONTROLS.get(escape, escape)
