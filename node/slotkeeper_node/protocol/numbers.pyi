def parse_integer(text: bytes, error: str = ...) -> int:
    """A signed 64-bit number, or CommandError(error)."""

def integer_or_none(text: bytes) -> int | None: ...
def format_integer(number: int) -> bytes: ...
def parse_float(text: bytes, error: str = ...) -> float:
    """A double, infinities included but never NaN, or CommandError(error)."""

def format_float(number: float) -> bytes: ...
def add_decimals(current: bytes, increment: bytes, current_error: str = ...) -> bytes:
    """The sum in long double precision, spelled as INCRBYFLOAT spells it."""
