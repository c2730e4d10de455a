"""The kinds of value that most options take, read and shown as Redis does."""

import re

from slotkeeper_node.config.option import ConfigError, Kind

__all__ = [
    "INT_MAX",
    "INT_MIN",
    "LONG_MAX",
    "ULONG_MAX",
    "Choice",
    "Flag",
    "Integer",
    "Kind",
    "Octal",
    "Size",
    "Text",
    "Words",
]

INT_MIN = -(2**31)
INT_MAX = 2**31 - 1
LONG_MAX = 2**63 - 1
ULONG_MAX = 2**64 - 1

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_SIZE = re.compile(r"([0-9]{0,100})(|b|[kmg]b?)", re.IGNORECASE | re.ASCII)
_UNITS = {"": 1, "b": 1, "k": 10**3, "m": 10**6, "g": 10**9, "kb": 2**10, "mb": 2**20, "gb": 2**30}


class Flag(Kind[bool]):
    def parse(self, text: str) -> bool:
        if text.lower() not in ("yes", "no"):
            raise ConfigError("argument must be 'yes' or 'no'")
        return text.lower() == "yes"

    def render(self, value: bool) -> str:
        return "yes" if value else "no"


class Integer(Kind[int]):
    def __init__(self, low: int = 0, high: int = LONG_MAX) -> None:
        self.low = low
        self.high = high

    def parse(self, text: str) -> int:
        if not _INTEGER.fullmatch(text) or not -LONG_MAX - 1 <= int(text) <= LONG_MAX:
            raise ConfigError("argument couldn't be parsed into an integer")
        return self._within_bounds(int(text))

    def render(self, value: int) -> str:
        return str(value)

    def _within_bounds(self, value: int) -> int:
        if not self.low <= value <= self.high:
            low, high = self.render(self.low), self.render(self.high)
            raise ConfigError(f"argument must be between {low} and {high} inclusive")
        return value


class Size(Integer):
    """Bytes, with an optional unit: 1k is 1000 and 1kb is 1024."""

    def parse(self, text: str) -> int:
        match = _SIZE.fullmatch(text)
        if not match:
            raise ConfigError("argument must be a memory value")
        return self._within_bounds(int(match[1] or 0) * _UNITS[match[2].lower()])

    def lines(self, value: int) -> list[list[str]]:
        for unit in ("gb", "mb", "kb"):
            if value > 0 and value % _UNITS[unit] == 0:
                return [[f"{value // _UNITS[unit]}{unit}"]]
        return super().lines(value)


class Octal(Integer):
    def parse(self, text: str) -> int:
        if not re.fullmatch(r"[0-7]{1,20}", text):
            raise ConfigError("argument couldn't be parsed as an octal number")
        return self._within_bounds(int(text, 8))

    def render(self, value: int) -> str:
        return f"{value:o}"


class Text(Kind[str]):
    """Any bytes: those that are not UTF-8 are held as surrogate escapes."""

    def parse(self, text: str) -> str:
        return text

    def render(self, value: str) -> str:
        return value


class Choice(Text):
    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def parse(self, text: str) -> str:
        if text.lower() not in self.choices:
            raise ConfigError(f"argument(s) must be one of the following: {', '.join(self.choices)}")
        return text.lower()


class Words(Kind[tuple[str, ...]]):
    multiword = True

    def parse(self, text: str) -> tuple[str, ...]:
        return tuple(word for word in text.split(" ") if word)

    def render(self, value: tuple[str, ...]) -> str:
        return " ".join(value)
