from slotkeeper_node.commands.geo.grid import Position
from slotkeeper_node.store.sorted_set import SortedSet

class Shape:
    def __init__(self, east: float, north: float, round: bool) -> None:
        """How far the area reaches from its centre, in metres."""

    def distance_within(self, centre: Position, position: Position) -> float | None:
        """The distance between the two, or None if the position is outside."""

class Place:
    @property
    def member(self) -> bytes: ...
    @property
    def score(self) -> float: ...
    @property
    def distance(self) -> float: ...

def places_within(places: SortedSet, centre: Position, shape: Shape, limit: int = ...) -> list[Place]: ...
def nearest_within(places: SortedSet, centre: Position, shape: Shape, count: int) -> list[Place]:
    """Places in the shape, among which are its `count` nearest. A small circle often has enough."""
