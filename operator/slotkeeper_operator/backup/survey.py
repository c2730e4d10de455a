"""Who holds a cluster's data, as its nodes tell it."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from slotkeeper_operator.members import Address
from slotkeeper_operator.observe import ANSWER_TIMEOUT, replies
from slotkeeper_operator.picture import Node
from slotkeeper_operator.slots import ALL_SLOTS, Slots
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.wire import Command, NodeError, Wire

_INFO = ("INFO", "server", "memory", "persistence", "stats", "replication", "keyspace")


class UnsettledError(NodeError):
    """The cluster is in the middle of a change. The message says which."""


@dataclass(frozen=True)
class Report:
    node: Node
    info: Mapping[str, str]

    @property
    def address(self) -> Address:
        return self.node.address

    def count(self, figure: str) -> dict[int, int]:
        """`keys` or `expires`, for each database that has keys."""
        lines = {name[2:]: text for name, text in self.info.items() if name.startswith("db")}
        rows = {int(n): dict(pair.split("=") for pair in text.split(",")) for n, text in lines.items()}
        return {number: int(row[figure]) for number, row in rows.items()}


@dataclass(frozen=True)
class Shard:
    primary: Report
    slots: Slots
    #: Those to which it is streaming.
    replicas: tuple[Report, ...]


@dataclass(frozen=True)
class Cluster:
    mode: Mode
    wire: Wire
    #: Where its data nodes may be now.
    addresses: Callable[[], Awaitable[Collection[Address]]]

    @property
    def questions(self) -> list[Command]:
        return [_INFO, ("CLUSTER", "NODES"), ("CLUSTER", "INFO")] if self.mode is Mode.CLUSTER else [_INFO]

    async def ask(self, address: Address) -> Report:
        return _report(address, *await self.wire.pipeline(address, self.questions, timeout=ANSWER_TIMEOUT))

    async def ask_all(self) -> list[Report]:
        """A node that does not answer is left out."""

        async def ask(address: Address) -> Report | NodeError:
            try:
                return await self.ask(address)
            except NodeError as error:
                return error

        answers = await asyncio.gather(*map(ask, await self.addresses()))
        if not (reports := [answer for answer in answers if isinstance(answer, Report)]):
            raise UnsettledError(f"no node answers{f': {answers[0]}' if answers else ''}")
        return reports

    async def shards(self) -> list[Shard]:
        """Raises UnsettledError unless every key has one home, on which all that answer agree."""
        reports = await self.ask_all()
        leaders = self.leaders(reports)
        primaries = [report for report in reports if report.node.id in leaders]
        if len(primaries) < len(leaders) or not all(report.node.is_primary for report in primaries):
            raise UnsettledError("a primary does not answer, or the nodes disagree on who the primaries are")
        shards = [Shard(each, self.slots_of(each), _replicas_of(each, reports)) for each in primaries]
        check_slots([shard.slots for shard in shards], reports)
        return sorted(shards, key=lambda shard: next(iter(shard.slots)))

    def leaders(self, reports: Sequence[Report]) -> set[str]:
        """The IDs of all that any node takes for a primary with keys to serve."""
        if self.mode is Mode.CLUSTER:
            return {peer.id for report in reports for peer in report.node.peers if peer.slots}
        return {report.node.id for report in reports if report.node.is_primary}

    def slots_of(self, primary: Report) -> Slots:
        return primary.node.slots if self.mode is Mode.CLUSTER else ALL_SLOTS


def check_slots(owned: Sequence[Slots], reports: Sequence[Report]) -> None:
    if any(report.node.importing or report.node.migrating for report in reports):
        raise UnsettledError("slots are being moved")
    if Slots.union(owned) != ALL_SLOTS or not all(
        report.node.serving for report in reports if report.node.slots
    ):
        raise UnsettledError("some keys have no primary that serves them")
    if sum(map(len, owned)) != len(ALL_SLOTS) or not all(owned):
        raise UnsettledError("the nodes disagree on who the primaries are")


def _report(address: Address, info_reply: bytes, *cluster_replies: Any) -> Report:
    info = replies.parse_info(info_reply)
    if info.get("loading") == "1":
        raise UnsettledError(f"{address} is loading its data")
    fields = {"id": info["run_id"], "run_id": info["run_id"], **replies.software_fields(info)}
    fields |= replies.data_fields(info) | replies.replication_fields(info)
    if cluster_replies:
        fields |= replies.cluster_fields(*cluster_replies, shares_marks=fields["shares_marks"])
    return Report(Node(str(address), address, **fields), info)


def _replicas_of(primary: Report, reports: Sequence[Report]) -> tuple[Report, ...]:
    linked = (report for report in reports if report.node.link and report.node.link.up)
    return tuple(report for report in linked if report.info["master_replid"] == primary.info["master_replid"])
