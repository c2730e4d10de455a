"""The CLUSTER subcommands that change the cluster, and a client's own cluster modes."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from slotkeeper_node.cluster.admin import Admin, RefusedError
from slotkeeper_node.cluster.nodes_file import BUS_OFFSET
from slotkeeper_node.cluster.slots import SLOT_COUNT
from slotkeeper_node.commands.arguments import parse_bounded
from slotkeeper_node.commands.cluster.host import Host, enabled
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.flags import Mark, Origin
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text, wrong_arity
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.store import Store

_CHANGES = "admin stale no_async_loading"


class ClusterCommands:
    CLUSTER = Container("cluster", "Shows and changes the cluster.")

    def __init__(self, cluster: Host | None, store: Store) -> None:
        self._cluster = cluster
        self._store = store

    @contextmanager
    def _changing(self, client: Client, only_slot: int | None = None) -> Iterator[Admin]:
        cluster = enabled(self._cluster)
        try:
            yield cluster.admin
        except RefusedError as refusal:
            raise CommandError(f"ERR {refusal}") from None
        cluster.commit(client, only_slot)

    @command("fast @connection")
    def asking(self, client: Client) -> Reply:
        """Lets the next command use a slot that is being imported."""
        return self._mark(client, Mark.ASKING, True)

    @command("loading stale fast @connection")
    def readonly(self, client: Client) -> Reply:
        """Lets this connection read from a replica."""
        return self._mark(client, Mark.READONLY, True)

    @command("loading stale fast @connection")
    def readwrite(self, client: Client) -> Reply:
        """Undoes READONLY."""
        return self._mark(client, Mark.READONLY, False)

    def _mark(self, client: Client, mark: Mark, on: bool) -> Reply:
        enabled(self._cluster)
        client.mark(mark, on)
        return OK

    @command(_CHANGES, name="cluster|meet")
    def meet(self, client: Client, ip: bytes, port: bytes, *bus_port: bytes) -> Reply:
        """Joins the node at this address to the cluster."""
        with self._changing(client) as admin:
            _at_most_one(client, bus_port)
            number = parse_integer(port, f"ERR Invalid TCP base port specified: {as_text(port)}")
            bus = [parse_integer(p, f"ERR Invalid TCP bus port specified: {as_text(p)}") for p in bus_port]
            admin.meet(as_text(ip), number, bus[0] if bus else number + BUS_OFFSET)
        return OK

    @command(_CHANGES, name="cluster|forget")
    def forget(self, client: Client, node_id: bytes) -> Reply:
        """Removes a node from the cluster."""
        with self._changing(client) as admin:
            admin.forget(as_text(node_id))
        return OK

    @command(_CHANGES, name="cluster|addslots", arity=-3)
    def add_slots(self, client: Client, *slots: bytes) -> Reply:
        """Takes slots that have no owner."""
        with self._changing(client) as admin:
            admin.add_slots([(slot, slot) for slot in map(parse_slot, slots)])
        return OK

    @command(_CHANGES, name="cluster|delslots", arity=-3)
    def delete_slots(self, client: Client, *slots: bytes) -> Reply:
        """Forgets who owns these slots."""
        with self._changing(client) as admin:
            admin.delete_slots([(slot, slot) for slot in map(parse_slot, slots)])
        return OK

    @command(_CHANGES, name="cluster|addslotsrange", arity=-4)
    def add_slot_ranges(self, client: Client, *bounds: bytes) -> Reply:
        """Takes ranges of slots that have no owner."""
        with self._changing(client) as admin:
            admin.add_slots(_parse_ranges(bounds, "cluster|addslotsrange"))
        return OK

    @command(_CHANGES, name="cluster|delslotsrange", arity=-4)
    def delete_slot_ranges(self, client: Client, *bounds: bytes) -> Reply:
        """Forgets who owns these ranges of slots."""
        with self._changing(client) as admin:
            admin.delete_slots(_parse_ranges(bounds, "cluster|delslotsrange"))
        return OK

    @command(_CHANGES, name="cluster|flushslots")
    def flush_slots(self, client: Client) -> Reply:
        """Gives up all of this node's slots."""
        with self._changing(client) as admin:
            admin.flush_slots(has_keys=len(client.db) > 0)
        return OK

    @command(_CHANGES, name="cluster|setslot")
    def set_slot(self, client: Client, slot: bytes, action: bytes, *node_id: bytes) -> Reply:
        """Marks a slot as IMPORTING, MIGRATING or STABLE, or gives it to a NODE."""
        cluster = enabled(self._cluster)
        if client.origin is Origin.PRIMARY:
            named = as_text(b"".join(node_id[:1]))
            cluster.core.migrations.mirror(parse_slot(slot), as_text(action.lower()), named)
            return OK
        if not cluster.core.view.myself.is_primary:
            raise CommandError("ERR Please use SETSLOT only with masters.")
        number = parse_slot(slot)
        with self._changing(client, only_slot=number) as admin:
            match action.lower(), *map(as_text, node_id):
                case b"importing" | b"migrating" as direction, str(partner):
                    admin.open_slot(number, partner, importing=direction == b"importing")
                case b"node", str(owner):
                    admin.assign_slot(number, owner, has_doubts=bool(cluster.doubts.in_slot(number)))
                case (b"stable",):
                    cluster.core.migrations.abandon(number)
                case _:
                    raise CommandError(
                        "ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP"
                    )
        cluster.confirm_in_sync(client)
        return OK

    @command(_CHANGES, name="cluster|bumpepoch", tips="nondeterministic_output")
    def bump_epoch(self, client: Client) -> Reply:
        """Takes the greatest config epoch, unless this node has it."""
        view = enabled(self._cluster).core.view
        with self._changing(client):
            return f"{'BUMPED' if view.bump_epoch() else 'STILL'} {view.myself.config_epoch}"

    @command(_CHANGES, name="cluster|set-config-epoch")
    def set_config_epoch(self, client: Client, epoch: bytes) -> Reply:
        """Sets the config epoch of a new node."""
        with self._changing(client) as admin:
            admin.set_config_epoch(parse_integer(epoch))
        return OK

    @command(_CHANGES, name="cluster|replicate")
    def replicate(self, client: Client, node_id: bytes) -> Reply:
        """Becomes a replica of a primary."""
        with self._changing(client) as admin:
            admin.replicate(as_text(node_id), has_keys=len(client.db) > 0)
        return OK

    @command(_CHANGES, name="cluster|failover")
    def failover(self, client: Client, *mode: bytes) -> Reply:
        """Has this replica replace its primary: by agreement, FORCE[-IF-SILENT] or TAKEOVER[-IF-SILENT]."""
        with self._changing(client) as admin:
            chosen = _parse_mode(
                client, mode, b"force", b"force-if-silent", b"takeover", b"takeover-if-silent"
            )
            way, _, condition = (chosen or b"").partition(b"-")
            if way == b"takeover":
                admin.take_over(if_silent=bool(condition))
            else:
                admin.fail_over(force=bool(way), if_silent=bool(condition))
        return OK

    @command("admin noscript stale", name="cluster|reset")
    def reset(self, client: Client, *mode: bytes) -> Reply:
        """Leaves the cluster. HARD also takes a new ID."""
        with self._changing(client) as admin:
            admin.reset(
                hard=_parse_mode(client, mode, b"hard", b"soft") == b"hard", has_keys=len(client.db) > 0
            )
            # Only a replica gets this far with keys, and they belong to the shard that it has left.
            if len(client.db):
                client.journal.replacing(client.db)
                self._store.clear(client.db)
                client.propagate(b"FLUSHALL")
        return OK

    @command(_CHANGES, name="cluster|saveconfig")
    def save_config(self, client: Client) -> Reply | asyncio.Task[Reply]:
        """Writes nodes.conf now."""
        cluster = enabled(self._cluster)
        cluster.core.view.unsaved = True
        saved = cluster.saver.saved()

        async def outcome() -> Reply:
            failure = "ERR error saving the cluster node config"
            return OK if await saved else CommandError(f"{failure}: {cluster.saver.last_error}")

        if client.may_block:
            return asyncio.create_task(outcome())
        client.hold_replies(saved)
        return OK


def parse_slot(text: bytes) -> int:
    return parse_bounded(text, 0, SLOT_COUNT - 1, "ERR Invalid or out of range slot")


def _parse_ranges(bounds: Sequence[bytes], name: str) -> Iterator[tuple[int, int]]:
    if len(bounds) % 2:
        raise wrong_arity(name)
    return zip(map(parse_slot, bounds[::2]), map(parse_slot, bounds[1::2]), strict=True)


def _at_most_one(client: Client, words: Sequence[bytes]) -> None:
    if len(words) > 1:
        raise CommandError(
            f"ERR unknown subcommand or wrong number of arguments for '{as_text(client.args[1])}'."
            " Try CLUSTER HELP."
        )


def _parse_mode(client: Client, words: Sequence[bytes], *choices: bytes) -> bytes | None:
    _at_most_one(client, words)
    if words and words[0].lower() not in choices:
        raise CommandError(SYNTAX)
    return words[0].lower() if words else None
