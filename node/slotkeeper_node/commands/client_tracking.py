"""The CLIENT subcommands of client-side caching."""

from collections.abc import Sequence
from itertools import pairwise

from slotkeeper_node.commands.client import TRAITS
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Members, Reply
from slotkeeper_node.pubsub.tracking import Interest, Tracking

_MODES = (b"bcast", b"optin", b"optout", b"noloop")
_SWITCH = (
    "ERR You can't switch {} before disabling tracking for this client, "
    "and then re-enabling it with a different mode."
)


class TrackingCommands:
    def __init__(self, tracking: Tracking, clients: Clients) -> None:
        self._tracking = tracking
        self._clients = clients

    @command(TRAITS, name="client|tracking")
    def tracking(self, client: Client, state: bytes, *options: bytes) -> Reply:
        """Switches ON or OFF the messages that say when a key that was read has changed."""
        interest = self._parse(options)
        match state.lower():
            case b"on":
                earlier = self._tracking.interests.get(client)
                _check_modes(interest, earlier)
                _check_prefixes(interest.prefixes, earlier.prefixes if earlier else [])
                if b"bcast" in interest.modes and not interest.prefixes:
                    interest.prefixes = [b""]
                self._tracking.start(client, interest)
            case b"off":
                self._tracking.stop(client)
            case _:
                raise CommandError(SYNTAX)
        return OK

    @command(TRAITS, name="client|caching")
    def caching(self, client: Client, yes_or_no: bytes) -> Reply:
        """Makes an exception of the next command, in OPTIN or OPTOUT mode."""
        if (interest := self._tracking.interests.get(client)) is None:
            raise CommandError(
                "ERR CLIENT CACHING can be called only when the client is in tracking mode "
                "with OPTIN or OPTOUT mode enabled"
            )
        if (mode := {b"yes": b"optin", b"no": b"optout"}.get(yes_or_no.lower())) is None:
            raise CommandError(SYNTAX)
        if mode not in interest.modes:
            raise CommandError(
                f"ERR CLIENT CACHING {yes_or_no.upper().decode()} is only valid when tracking is enabled in "
                f"{mode.upper().decode()} mode."
            )
        client.mark(Mark.CACHING)
        return OK

    @command(TRAITS, name="client|getredir")
    def get_redirect(self, client: Client) -> Reply:
        """Gives the ID of the connection that gets this one's invalidations: 0 for itself, -1 for none."""
        interest = self._tracking.interests.get(client)
        return interest.redirect if interest else -1

    @command(TRAITS, name="client|trackinginfo")
    def tracking_info(self, client: Client) -> Reply:
        """Describes this connection's tracking."""
        interest = self._tracking.interests.get(client, Interest(redirect=-1))
        modes, excepted = interest.modes, client.has(Mark.CACHING)
        flags = {
            b"on" if client.has(Mark.TRACKING) else b"off": True,
            b"bcast": b"bcast" in modes,
            b"optin": b"optin" in modes,
            b"caching-yes": b"optin" in modes and excepted,
            b"optout": b"optout" in modes,
            b"caching-no": b"optout" in modes and excepted,
            b"noloop": b"noloop" in modes,
            b"broken_redirect": interest.redirect_broken,
        }
        return {
            b"flags": Members(flag for flag, holds in flags.items() if holds),
            b"redirect": interest.redirect,
            b"prefixes": interest.prefixes,
        }

    def _parse(self, options: Sequence[bytes]) -> Interest:
        interest = Interest()
        words = iter(options)
        for option in map(bytes.lower, words):
            if option in _MODES:
                interest.modes.add(option)
            elif option not in (b"redirect", b"prefix") or (value := next(words, None)) is None:
                raise CommandError(SYNTAX)
            elif option == b"prefix":
                interest.prefixes.append(value)
            elif interest.redirect:
                raise CommandError("ERR A client can only redirect to a single other client")
            else:
                interest.redirect = parse_integer(value)
                if self._clients.get(interest.redirect) is None:
                    raise CommandError("ERR The client ID you want redirect to does not exist")
        return interest


def _check_modes(interest: Interest, earlier: Interest | None) -> None:
    modes, choices = interest.modes, {b"optin", b"optout"}
    if interest.prefixes and b"bcast" not in modes:
        raise CommandError("ERR PREFIX option requires BCAST mode to be enabled")
    if earlier and b"bcast" in earlier.modes ^ modes:
        raise CommandError(_SWITCH.format("BCAST mode on/off"))
    if b"bcast" in modes and modes & choices:
        raise CommandError("ERR OPTIN and OPTOUT are not compatible with BCAST")
    if choices <= modes:
        raise CommandError("ERR You can't specify both OPTIN mode and OPTOUT mode")
    if earlier and choices <= modes | earlier.modes:
        raise CommandError(_SWITCH.format("OPTIN/OPTOUT mode"))


def _check_prefixes(new: Sequence[bytes], existing: Sequence[bytes]) -> None:
    """If one prefix starts with another, then so do two that are neighbours in sorted order."""
    prefixes = [*new, *existing]
    for one, other in pairwise(sorted(range(len(prefixes)), key=prefixes.__getitem__)):
        first, second = sorted((one, other))
        if prefixes[other].startswith(prefixes[one]) and first < len(new):
            whose = "another provided" if second < len(new) else "an existing"
            raise CommandError(
                f"ERR Prefix '{as_text(prefixes[first])}' overlaps with {whose} prefix "
                f"'{as_text(prefixes[second])}'. Prefixes for a single client must not overlap."
            )
