"""Reading a command's optional arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from slotkeeper_node.config.glob import Matcher, matcher
from slotkeeper_node.protocol.errors import NOT_AN_INTEGER, SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer

INT64_MIN = -(2**63)
INT64_MAX = 2**63 - 1


class Arguments:
    """Iterating gives keywords in upper case. Inside the loop, `take` gives the value that follows one."""

    def __init__(self, words: Sequence[bytes]) -> None:
        self._words = tuple(words)
        self._position = 0

    def __len__(self) -> int:
        return len(self._words) - self._position

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        if self._position == len(self._words):
            raise StopIteration
        return keyword(self.take())

    def take(self) -> bytes:
        if self._position == len(self._words):
            raise CommandError(SYNTAX)
        self._position += 1
        return self._words[self._position - 1]

    def take_integer(self, error: str = NOT_AN_INTEGER) -> int:
        return parse_integer(self.take(), error)


def keyword(word: bytes) -> bytes:
    """In upper case. Most clients send it so, and then it is not copied."""
    for letter in word:
        if letter > ord("Z"):
            return word.upper()
    return word


def parse_bounded(text: bytes, low: int, high: int, error: str = "") -> int:
    number = parse_integer(text, error or NOT_AN_INTEGER)
    if not low <= number <= high:
        raise CommandError(error or f"ERR value is out of range, value must between {low} and {high}")
    return number


def parse_cursor(text: bytes) -> int:
    digits = text[1:] if text[:1] in (b"+", b"-") else text
    if text and not (digits.isdigit() and len(digits) <= 20 and int(digits) < 2**64):
        raise CommandError("ERR invalid cursor")
    return int(text or 0) % 2**64


@dataclass
class ScanOptions:
    count: int = 10
    matches: Matcher | None = None
    type_name: bytes | None = None
    with_values: bool = True


def parse_scan_options(
    words: Sequence[bytes], *, allow_type: bool = False, allow_novalues: bool = False
) -> ScanOptions:
    options = ScanOptions()
    for option in (arguments := Arguments(words)):
        if option == b"COUNT":
            options.count = arguments.take_integer()
            if options.count < 1:
                raise CommandError(SYNTAX)
        elif option == b"MATCH":
            pattern = arguments.take()
            options.matches = None if pattern == b"*" else matcher(pattern)
        elif option == b"TYPE" and allow_type:
            options.type_name = arguments.take().lower()
        elif option == b"NOVALUES":
            if not allow_novalues:
                raise CommandError("ERR NOVALUES option can only be used in HSCAN")
            options.with_values = False
        else:
            raise CommandError(SYNTAX)
    return options
