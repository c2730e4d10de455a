"""Finding the places within a circle or a box."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter

from slotkeeper_node.commands.arguments import Arguments
from slotkeeper_node.commands.collection.changes import store_result
from slotkeeper_node.commands.geo.area import Place, Shape, nearest_within, places_within
from slotkeeper_node.commands.geo.grid import Position
from slotkeeper_node.commands.geo.notation import (
    distance_reply,
    parse_box,
    parse_circle,
    parse_position,
    position_reply,
)
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.commands.sorted_sets.members import read
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Handler, command
from slotkeeper_node.dispatch.keyspecs import Key, KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.sorted_set import SortedSet

# Options, each with the number of words that follow it.
_DETAILS = {b"WITHDIST": 0, b"WITHHASH": 0, b"WITHCOORD": 0}
_COMMON = _DETAILS | {b"ANY": 0, b"ASC": 0, b"DESC": 0, b"COUNT": 1}
_RADIUS_STORE = _COMMON | {b"STORE": 1, b"STOREDIST": 1}
_SEARCH = _COMMON | {b"FROMMEMBER": 1, b"FROMLONLAT": 2, b"BYRADIUS": 2, b"BYBOX": 3}
_SEARCH_STORE = _SEARCH | {b"STOREDIST": 0}
_NOWHERE, _NO_AREA = Position(0, 0), Shape(0, 0, round=True)
_DISTANCE = attrgetter("distance")
_RIVALS = {
    b"FROMMEMBER": b"FROMLONLAT",
    b"FROMLONLAT": b"FROMMEMBER",
    b"BYRADIUS": b"BYBOX",
    b"BYBOX": b"BYRADIUS",
}


class _Search:
    def __init__(self, places: SortedSet, target: bytes | None = None) -> None:
        self.places, self.target = places, target
        self.centre, self.shape, self.unit = _NOWHERE, _NO_AREA, 1.0
        self.order: bytes | None = None
        self.count = 0
        self.store_distances = False
        self.given: set[bytes] = set()

    def take_options(self, options: Sequence[bytes], allowed: Mapping[bytes, int]) -> None:
        for option in (words := Arguments(options)):
            if option not in allowed or len(words) < allowed[option] or _RIVALS.get(option) in self.given:
                raise CommandError(SYNTAX)
            self.given.add(option)
            self._take(option, words, allowed[option])

    def _take(self, option: bytes, words: Arguments, word_count: int) -> None:
        match option:
            case b"ASC" | b"DESC":
                self.order = option
            case b"COUNT":
                self.count = words.take_integer()
                if self.count <= 0:
                    raise CommandError("ERR COUNT must be > 0")
            case b"STORE" | b"STOREDIST":
                self.target = words.take() if word_count else self.target
                self.store_distances = option == b"STOREDIST"
            case b"FROMMEMBER":
                self.centre_on(words.take())
            case b"FROMLONLAT":
                self.centre = parse_position(words.take(), words.take())
            case b"BYRADIUS":
                self.shape, self.unit = parse_circle(words.take(), words.take())
            case b"BYBOX":
                self.shape, self.unit = parse_box(words.take(), words.take(), words.take())

    def centre_on(self, member: bytes) -> None:
        score = self.places.score(member)
        if score is not None:
            self.centre = Position.from_score(score)
        elif self.places:
            raise CommandError("ERR could not decode requested zset member")

    def refuse_details_with_target(self, culprit: str) -> None:
        if self.target is not None and self.given & _DETAILS.keys():
            raise CommandError(
                f"ERR {culprit} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )

    def run(self, client: Client, event: str) -> Reply:
        found = self._find()
        if self.target is None:
            detailed = not self.given.isdisjoint(_DETAILS)
            return [self._describe(place) if detailed else place.member for place in found]
        result = SortedSet(
            (place.member, place.distance / self.unit if self.store_distances else place.score)
            for place in found
        )
        return store_result(client, self.target, result, event, len(result))

    def _find(self) -> list[Place]:
        any_will_do = b"ANY" in self.given
        if any_will_do and not self.count:
            raise CommandError("ERR the ANY argument requires COUNT argument")
        if any_will_do:
            found = places_within(self.places, self.centre, self.shape, self.count)
        elif self.count and self.order != b"DESC":
            found = nearest_within(self.places, self.centre, self.shape, self.count)
        else:
            found = places_within(self.places, self.centre, self.shape)
        if self.order or (self.count and not any_will_do):
            found.sort(key=_DISTANCE, reverse=self.order == b"DESC")
        return found[: self.count or None]

    def _describe(self, place: Place) -> Reply:
        details: list[Reply] = [place.member]
        if b"WITHDIST" in self.given:
            details.append(distance_reply(place.distance / self.unit))
        if b"WITHHASH" in self.given:
            details.append(int(place.score))
        if b"WITHCOORD" in self.given:
            details.append(position_reply(Position.from_score(place.score)))
        return details


def _places(client: Client, key: bytes) -> SortedSet:
    with Reading(client):
        return read(client, key)


def _name(client: Client) -> str:
    return as_text(client.args[0])


def _search_area(
    client: Client, search: _Search, options: Sequence[bytes], allowed: Mapping[bytes, int]
) -> Reply:
    search.take_options(options, allowed)
    search.refuse_details_with_target("GEOSEARCHSTORE")
    if search.given.isdisjoint((b"FROMMEMBER", b"FROMLONLAT")):
        raise CommandError(
            f"ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for {_name(client)}"
        )
    if search.given.isdisjoint((b"BYRADIUS", b"BYBOX")):
        raise CommandError(f"ERR exactly one of BYRADIUS and BYBOX can be specified for {_name(client)}")
    return search.run(client, "geosearchstore")


@command("readonly @geo", Key("RO access"), arity=-7)
def geosearch(client: Client, key: bytes, *options: bytes) -> Reply:
    """Returns the places within a circle or a box."""
    return _search_area(client, _Search(_places(client, key)), options, _SEARCH)


@command("write denyoom @geo", Key("OW update"), Key("RO access", index=2), arity=-8)
def geosearchstore(client: Client, target: bytes, source: bytes, *options: bytes) -> Reply:
    """Stores the places within a circle or a box."""
    return _search_area(client, _Search(_places(client, source), target), options, _SEARCH_STORE)


def _around_position(
    client: Client, key: bytes, words: Sequence[bytes], allowed: Mapping[bytes, int]
) -> Reply:
    search = _Search(_places(client, key))
    search.centre = parse_position(*words[:2])
    search.shape, search.unit = parse_circle(*words[2:4])
    return _search_circle(client, search, words[4:], allowed)


def _around_member(client: Client, key: bytes, words: Sequence[bytes], allowed: Mapping[bytes, int]) -> Reply:
    search = _Search(_places(client, key))
    if search.places:
        search.centre_on(words[0])
        search.shape, search.unit = parse_circle(*words[1:3])
    return _search_circle(client, search, words[3:], allowed)


def _search_circle(
    client: Client, search: _Search, options: Sequence[bytes], allowed: Mapping[bytes, int]
) -> Reply:
    search.take_options(options, allowed)
    search.refuse_details_with_target("STORE option in GEORADIUS")
    return search.run(client, "georadiusstore")


def _may_store(first_option: int) -> Callable[[Handler], Handler]:
    """Declares a GEORADIUS command. STORE may repeat, and ACLs and routing must see every target."""

    def find_keys(args: Sequence[bytes]) -> list[KeyUse]:
        targets = []
        positions = iter(range(first_option, len(args) - 1))
        for position in positions:
            if args[position].upper() in (b"STORE", b"STOREDIST"):
                targets.append(KeyUse(position + 1, frozenset(["OW", "update"])))
                next(positions, None)
        return [KeyUse(1, frozenset(["RO", "access"])), *targets]

    targets = (Key("OW update", index=first_option, keyword=word) for word in ("STORE", "STOREDIST"))
    return command("write denyoom @geo", Key("RO access"), *targets, arity=-first_option, find_keys=find_keys)


@_may_store(first_option=6)
def georadius(client: Client, key: bytes, *area_and_options: bytes) -> Reply:
    """Returns or stores the places within a distance of a position."""
    return _around_position(client, key, area_and_options, _RADIUS_STORE)


@command("readonly @geo", Key("RO access"), arity=-6)
def georadius_ro(client: Client, key: bytes, *area_and_options: bytes) -> Reply:
    """Returns the places within a distance of a position."""
    return _around_position(client, key, area_and_options, _COMMON)


@_may_store(first_option=5)
def georadiusbymember(client: Client, key: bytes, *area_and_options: bytes) -> Reply:
    """Returns or stores the places within a distance of a member."""
    return _around_member(client, key, area_and_options, _RADIUS_STORE)


@command("readonly @geo", Key("RO access"), arity=-5)
def georadiusbymember_ro(client: Client, key: bytes, *area_and_options: bytes) -> Reply:
    """Returns the places within a distance of a member."""
    return _around_member(client, key, area_and_options, _COMMON)
