"""Asks every node about itself, and returns one immutable picture."""

import asyncio
import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from slotkeeper_operator.members import Address, Member
from slotkeeper_operator.observe import contents, replies
from slotkeeper_operator.picture import LOADING, Node, Picture
from slotkeeper_operator.position import UNKNOWN
from slotkeeper_operator.slots import ALL_SLOTS, Slots
from slotkeeper_operator.spec import Engine, Manifest, Mode
from slotkeeper_operator.spec.settings import NAMEPLATE_USER, PRIORITY, STAMP_USER
from slotkeeper_operator.status import Status
from slotkeeper_operator.wire import Command, NodeError, RefusedError, Wire

ANSWER_TIMEOUT = 2.0
_ASKED_AT_ONCE = 64
_FEWEST_COUNTS_A_SECOND = 2048
_INTRODUCTION: list[Command] = [
    ("INFO", "server", "memory", "persistence", "replication", "keyspace"),
    ("ACL", "GETUSER", NAMEPLATE_USER),
    ("ACL", "GETUSER", STAMP_USER),
]


async def observe(
    wire: Wire, manifest: Manifest, members: Sequence[Member], previous: Status | None = None
) -> Picture:
    nodes: dict[str, Node] = {}
    silences: dict[str, str] = {}
    turns = asyncio.Semaphore(_ASKED_AT_ONCE)

    async def ask(member: Member, address: Address) -> None:
        try:
            async with turns:
                nodes[member.name] = await _ask(wire, manifest, member, address)
        except NodeError as error:
            silences[member.name] = str(error)
        except (ValueError, LookupError) as error:
            silences[member.name] = f"its reply cannot be read ({error!r})"

    wire.retain({member.address for member in members})
    alive = [member for member in members if member.may_run]
    await asyncio.gather(*(ask(member, member.address) for member in alive if member.address))
    first_look = Picture(members, nodes, silences, previous)
    with wire.confined_to(first_look.run_ids):
        if manifest.spec.mode is Mode.CLUSTER:
            await _look_for_strays(wire, nodes, silences, everyone_answered=len(nodes) == len(members))
        elif not _remembers_primary(manifest, first_look):
            await _read_contents(wire, nodes, [member.name for member in members if member.shard is not None])
    in_order = {member.name: nodes[member.name] for member in members if member.name in nodes}
    return Picture(members, in_order, silences, previous)


async def _ask(wire: Wire, manifest: Manifest, member: Member, address: Address) -> Node:
    questions: list[Command] = []
    if member.shard is None:
        topics = ("MASTER", "REPLICAS", "SENTINELS")
        questions = [("SENTINEL", "MYID"), *(("SENTINEL", topic, manifest.name) for topic in topics)]
    elif manifest.spec.mode is Mode.CLUSTER:
        questions = [("CLUSTER", "NODES"), ("CLUSTER", "INFO")]
        if manifest.spec.external:
            questions += [("CONFIG", "GET", "external-port"), ("INFO", "cluster")]
    elif manifest.spec.mode is Mode.SENTINEL:
        questions = [("CONFIG", "GET", PRIORITY)]
    answers = await wire.attempt(address, _INTRODUCTION + questions, timeout=ANSWER_TIMEOUT)
    info_reply, nameplate, stamp, *rest = answers
    _raise_refusal(answers[: len(_INTRODUCTION)])
    _, names = replies.user_fields(nameplate)
    if names != (member.name,):
        raise NodeError(f"{address} belongs to {''.join(names) or 'another server'}")
    info = replies.parse_info(info_reply)
    if info.get("loading") == "1":
        raise NodeError(LOADING)

    fields: dict[str, Any] = {"id": info["run_id"], "run_id": info["run_id"], **replies.software_fields(info)}
    fields["stamp"], fields["stamped_options"] = replies.user_fields(stamp)
    if member.shard is None:
        return Node(member.name, address, **fields | _sentinel_fields(*rest))
    fields |= replies.data_fields(info) | replies.replication_fields(info)
    _raise_refusal(rest)
    if fields["engine"] is Engine.REDIS and manifest.spec.engine is Engine.SLOTKEEPER:
        statistics = await wire.attempt(address, [("INFO", "commandstats")], timeout=ANSWER_TIMEOUT)
        _raise_refusal(statistics)
        fields["foreign_writes"] = replies.foreign_writes(replies.parse_info(*statistics))
    if manifest.spec.mode is Mode.SENTINEL:
        fields["electable"] = replies.parse_pairs(*rest)[PRIORITY] != b"0"
    elif manifest.spec.mode is Mode.CLUSTER:
        fields |= replies.cluster_fields(*rest[:2], shares_marks=fields["shares_marks"])
        if manifest.spec.external:
            fields |= replies.external_fields(*rest[2:])
        if (fields["primary_id"] is None) == ("link" in fields):
            raise NodeError("it is changing its role")
    return Node(member.name, address, **fields)


def _sentinel_fields(my_id: Any, *watch: Any) -> dict[str, Any]:
    _raise_refusal([my_id])
    monitoring = not any(isinstance(answer, RefusedError) for answer in watch)
    return {"id": my_id.decode(), "watch": replies.parse_watch(*watch) if monitoring else None}


def _raise_refusal(answers: Sequence[Any]) -> None:
    for answer in answers:
        if isinstance(answer, RefusedError):
            raise answer


def _remembers_primary(manifest: Manifest, picture: Picture) -> bool:
    """The status and the mark on a volume miss a failover that the operator did not see."""
    watching = sum(node.watch is not None for node in picture.nodes.values())
    if manifest.spec.mode is Mode.SENTINEL and watching < manifest.spec.quorum:
        return False
    rows = picture.previous.shards if picture.previous else []
    return any(member.led_last for member in picture.members) or any(row.primary for row in rows)


async def _read_contents(wire: Wire, nodes: dict[str, Node], names: Sequence[str]) -> None:
    """Stock Redis forgets its position when it restarts. With no primary on record, copies must be equal."""
    if any(name not in nodes or nodes[name].is_primary or nodes[name].has_functions for name in names):
        return
    copies = [nodes[name] for name in names if nodes[name].keys]
    if len(copies) < 2 or all(node.position != UNKNOWN for node in copies):
        return
    horizon = contents.expiry_horizon()

    async def read(node: Node) -> None:
        # A copy that cannot be read is not known to be equal, and so the user is asked.
        with contextlib.suppress(NodeError):
            nodes[node.name] = replace(node, contents=await contents.digest(wire, node.address, horizon))

    # Reading takes long, and is done in every pass, so it is spared where the answer is plain.
    if len({node.keys for node in copies}) == 1:
        await asyncio.gather(*map(read, copies))


async def _look_for_strays(
    wire: Wire, nodes: dict[str, Node], silences: dict[str, str], *, everyone_answered: bool
) -> None:
    """A failover in the middle of a move leaves keys on a node that has no mark to show for them."""
    doubtful = _doubtful_slots(nodes, everyone_answered)

    async def look(node: Node) -> None:
        slots = list(doubtful - node.slots if node.slots else ALL_SLOTS)
        questions: list[Command] = [("CLUSTER", "COUNTKEYSINSLOT", slot) for slot in slots]
        # A primary may hold its replies until some repair is made, which waits for this look.
        timeout = ANSWER_TIMEOUT + len(questions) / _FEWEST_COUNTS_A_SECOND
        try:
            counts = await wire.pipeline(node.address, questions, timeout=timeout)
        except NodeError as error:
            if await _is_alive(wire, node):
                nodes[node.name] = replace(node, withholding=True)
            else:
                del nodes[node.name]
                silences[node.name] = str(error)
        else:
            strays = Slots.of(slot for slot, count in zip(slots, counts, strict=True) if count)
            nodes[node.name] = replace(node, strays=strays)

    await asyncio.gather(*(look(node) for node in list(nodes.values()) if node.is_primary and node.keys))


async def _is_alive(wire: Wire, node: Node) -> bool:
    try:
        await wire.call(node.address, "PING", timeout=ANSWER_TIMEOUT)
    except NodeError:
        return False
    return True


def _doubtful_slots(nodes: Mapping[str, Node], everyone_answered: bool) -> Slots:
    open_slots = Slots.union(node.importing | node.migrating for node in nodes.values())
    unowned = ALL_SLOTS - Slots.union(node.slots for node in nodes.values())
    if not (unowned and everyone_answered):
        return open_slots
    ids = {node.id for node in nodes.values()}
    departed = (peer for node in nodes.values() for peer in node.peers if peer.id not in ids)
    return open_slots | (unowned - Slots.union(peer.slots for peer in departed))
