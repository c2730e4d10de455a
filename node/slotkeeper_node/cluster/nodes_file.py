"""The text of CLUSTER NODES and of nodes.conf. Redis and Slotkeeper each read the other's file.

What Slotkeeper alone remembers goes on the `vars` line, where Redis skips names that it does not know. So do
shard IDs, which Valkey and later Redis put after the host name, where Redis 7.0 would misread them.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Address, Verdict
from slotkeeper_node.cluster.view import OpenSlot, View
from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.replication.position import Position
from slotkeeper_node.replication.tickets import WitnessRecord

BUS_OFFSET = 10_000

_ID = "[0-9a-z]{40}"
_LINE = re.compile(
    rf"(?P<id>{_ID}) (?P<ip>[^ ,]*):(?P<port>\d+)(?:@(?P<bus_port>\d+))?"
    r"(?:,(?P<hostname>[^ ,]*)(?P<aux>,\S*)?)?"
    rf" (?P<flags>\S+) (?P<primary>-|{_ID}) \d+ \d+ (?P<epoch>\d{{1,19}}) \S+(?P<slots>.*)",
    re.ASCII,
)
_OPEN_SLOT = re.compile(rf"\[(\d+)-([<>])-({_ID})\]")
_FLAGS = {"myself", "master", "slave", "fail?", "fail", "handshake", "noaddr", "nofailover", "noflags"}


class CorruptNodesFileError(Exception):
    pass


def describe(view: View, member: Member, *, plain_port: bool = False, for_disk: bool = False) -> str:
    """One member's line. `plain_port` is for a client that did not use TLS in a cluster that does."""
    # A lost member's address is kept, to look for it there again, but no client should be sent to it.
    address = Address() if member.lost and not for_disk else member.address
    port = address.plain_port if plain_port and address.plain_port else address.port
    place = f"{address.ip}:{port}@{address.bus_port}" + (f",{member.hostname}" if member.hostname else "")
    return _line(view, member, place, no_address=member.lost)


def describe_to_outsider(view: View, member: Member) -> str:
    """The bus has no external address, so its port is 0."""
    return _line(view, member, f"{member.way_in or ':0'}@0", no_address=not member.way_in)


def _line(view: View, member: Member, place: str, *, no_address: bool) -> str:
    fields = [
        member.id,
        place,
        _describe_flags(view, member, no_address),
        member.primary.id if member.primary else "-",
        f"{member.ping_sent} {member.pong_received} {(member.primary or member).config_epoch}",
        "connected" if member is view.myself or member.connected else "disconnected",
    ]
    if member.slots:
        fields.append(member.slots_as_text)
    if member is view.myself and member.is_primary:
        open_slots = sorted(view.open_slots.items())
        fields += [f"[{slot}-{'<' if s.importing else '>'}-{s.partner}]" for slot, s in open_slots]
    return " ".join(fields)


def _describe_flags(view: View, member: Member, no_address: bool) -> str:
    if member.handshake:
        return "handshake"
    flags = {
        "myself": member is view.myself,
        "master": member.is_primary,
        "slave": not member.is_primary,
        "fail?": member.suspected and not member.failed,
        "fail": member.failed,
        "noaddr": no_address,
        "nofailover": member.no_failover,
    }
    return ",".join([name for name, present in flags.items() if present])


def render(view: View) -> str:
    lines = [
        describe(view, member, for_disk=True) for member in view.members.values() if not member.handshake
    ]
    variables = {
        "currentEpoch": view.current_epoch,
        "lastVoteEpoch": view.last_vote_epoch,
        "slotkeeperShard": f"{view.myself.shard}:{view.myself.term}",
        "slotkeeperExpected": ",".join(m.id for m in view.holders if view.my_primary not in (m, m.primary)),
        "slotkeeperPositionAtFailure": view.position_at_failure
        if view.position_at_failure.last_write
        else "",
        "slotkeeperStaleSlots": slot_sets.as_text(view.stale_slots).replace(" ", ","),
        "slotkeeperVerdicts": ",".join(
            f"{v.node_id}:{v.time}:{int(v.forgotten)}" for v in view.verdicts.values()
        ),
        "slotkeeperWitnessed": ",".join(
            f"{node_id}:{r.revoked}:{r.voted_serial}:{r.voted_epoch}" for node_id, r in view.witnessed.items()
        ),
        "slotkeeperExternal": ",".join(f"{m.id}:{m.external}" for m in view.members.values() if m.external),
        "slotkeeperShardIds": ",".join(
            f"{m.id}:{m.declared_shard_id}" for m in view.members.values() if m.declared_shard_id
        ),
    }
    lines.append(" ".join(["vars", *(f"{name} {value}" for name, value in variables.items() if value != "")]))
    return "\n".join(lines) + "\n"


def parse(text: str, now: int, *, tls: bool = False) -> View:
    """`tls` is whether the cluster uses it, which decides between a member's two ports."""
    lines = {number: line.strip() for number, line in enumerate(text.splitlines(), 1) if line.strip()}
    variables = {number: line for number, line in lines.items() if line.startswith("vars ")}
    described: dict[int, tuple[Member, re.Match[str]]] = {}
    for number in sorted(lines.keys() - variables.keys()):
        with _blaming(number):
            match = _LINE.fullmatch(lines[number])
            if not match or not _FLAGS.issuperset(match["flags"].split(",")):
                raise ValueError("it does not describe a node")
            described[number] = _member(match, now, tls), match
    mine = [member for member, match in described.values() if "myself" in match["flags"]]
    if len(mine) != 1 or len({member.id for member, _ in described.values()}) != len(described):
        raise CorruptNodesFileError("each node must have one line, and exactly one the flag 'myself'")
    view = View(mine[0])
    for member, _ in described.values():
        if member is not view.myself:
            view.add(member)
    for number, (member, match) in described.items():
        with _blaming(number):
            _place(view, member, match, now)
    for number, line in variables.items():
        with _blaming(number):
            _read_variables(view, line.split()[1:], now)
    return view


@contextmanager
def _blaming(line_number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise CorruptNodesFileError(f"line {line_number}: {error}") from None


def _member(match: re.Match[str], now: int, tls: bool) -> Member:
    aux = {
        name: value for name, _, value in (field.partition("=") for field in (match["aux"] or "").split(","))
    }
    flags = match["flags"].split(",")
    return Member(
        match["id"],
        _address(match, aux, tls),
        created_at=now,
        hostname=match["hostname"] or "",
        declared_shard_id=_shard_id(aux["shard-id"]) if "shard-id" in aux else "",
        lost="noaddr" in flags,
        is_primary="slave" not in flags or ("myself" in flags and match["primary"] == "-"),
        no_failover="nofailover" in flags,
    )


def _address(match: re.Match[str], aux: dict[str, str], tls: bool) -> Address:
    """Since Redis 7.2, a field gives the port that the address does not."""
    first = int(match["port"])
    plain, secure = int(aux.get("tcp-port", first)), int(aux.get("tls-port", first))
    port, has_both = secure if tls else plain, "tcp-port" in aux or "tls-port" in aux
    bus_port = int(match["bus_port"] or port + BUS_OFFSET)
    if not all(0 <= number <= 0xFFFF for number in (plain, secure, bus_port)):
        raise ValueError("a port is out of range")
    return Address(match["ip"], port, bus_port, plain if tls and has_both else 0)


def _shard_id(text: str) -> str:
    if not re.fullmatch(_ID, text):
        raise ValueError("a shard ID is not 40 letters and digits")
    return text


def _place(view: View, member: Member, match: re.Match[str], now: int) -> None:
    view.observe_epoch(int(match["epoch"]))
    if "fail" in match["flags"].split(",") and member is not view.myself:
        member.failed_at = now
        view.troubled[member] = None
    if match["primary"] != "-":
        if match["primary"] not in view.members:
            view.add(Member(match["primary"], Address(), lost=True))
        view.set_role(member, is_primary=False, primary=view.members[match["primary"]])
        return
    member.config_epoch = int(match["epoch"])
    slots = 0
    for word in match["slots"].split():
        if moving := _OPEN_SLOT.fullmatch(word):
            view.open_slots[_slot(moving[1])] = OpenSlot(moving[2] == "<", moving[3])
        else:
            slots |= _range(word)
    view.assign(slots, member)


def _range(text: str) -> int:
    first, _, last = text.partition("-")
    return slot_sets.span(_slot(first), _slot(last or first))


def _slot(text: str) -> int:
    if not 0 <= int(text) < slot_sets.SLOT_COUNT:
        raise ValueError(f"there is no slot {text}")
    return int(text)


def _read_variables(view: View, words: list[str], now: int) -> None:
    for name, value in zip(words[::2], words[1::2], strict=True):
        rows = [row.split(":") for row in value.split(",")]
        match name:
            case "currentEpoch":
                view.observe_epoch(int(value))
            case "lastVoteEpoch":
                view.last_vote_epoch = int(value)
            case "slotkeeperShard":
                [(shard, term)] = rows
                for member in (view.myself, view.my_primary):
                    member.shard, member.term = int(shard), int(term)
            case "slotkeeperExpected":
                view.expected = {peer: now for peer in view.peers if [peer.id] in rows}
            case "slotkeeperPositionAtFailure":
                view.position_at_failure = Position.parse(value)
            case "slotkeeperStaleSlots":
                for text in value.split(","):
                    view.stale_slots |= _range(text)
            case "slotkeeperVerdicts":
                view.verdicts = {node: Verdict(node, int(time), gone == "1") for node, time, gone in rows}
            case "slotkeeperWitnessed":
                view.witnessed = {node: WitnessRecord(int(a), int(b), int(c)) for node, a, b, c in rows}
            case "slotkeeperExternal":
                _read_external_addresses(view, rows)
            case "slotkeeperShardIds":
                _read_shard_ids(view, rows)


def _read_shard_ids(view: View, rows: list[list[str]]) -> None:
    for node_id, shard_id in rows:
        if member := view.members.get(node_id):
            member.declared_shard_id = _shard_id(shard_id)


def _read_external_addresses(view: View, rows: list[list[str]]) -> None:
    for node_id, *address in rows:
        if member := view.members.get(node_id):
            member.external = ExternalAddress.parse(":".join(address))
