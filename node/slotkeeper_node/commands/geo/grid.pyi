MOST_LATITUDE: float

class Position:
    def __init__(self, longitude: float, latitude: float) -> None: ...
    @staticmethod
    def from_score(score: float) -> Position:
        """The middle of the score's cell. Any number decodes to somewhere on the map."""

    @property
    def longitude(self) -> float: ...
    @property
    def latitude(self) -> float: ...
    @property
    def on_the_map(self) -> bool: ...
    def score(self) -> int: ...
    def geohash(self) -> bytes:
        """The standard spelling, whose rows reach the poles. A score has no bits for the last letter."""

    def distance_to(self, other: Position) -> float:
        """In metres along a great circle, by the haversine formula."""
