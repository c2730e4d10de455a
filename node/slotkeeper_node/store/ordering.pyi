from collections.abc import Sequence

def by_numbers(elements: list[bytes], numbers: list[float], descending: bool) -> list[bytes]:
    """Those with equal numbers go by their own bytes."""

def by_texts(elements: list[bytes], texts: Sequence[bytes | None], descending: bool) -> list[bytes]:
    """`texts` is a list, in which None is the least. Those with equal texts keep their order."""
