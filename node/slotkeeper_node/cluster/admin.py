"""The changes that an administrator may ask for, with Redis's rules and its words of refusal."""

import ipaddress
import logging
from collections.abc import Iterable

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Address

log = logging.getLogger(__name__)


class RefusedError(Exception):
    """The message is the reply, without its `ERR`."""


class Admin:
    def __init__(self, core: ClusterCore) -> None:
        self._core = core
        self._view = core.view

    def member(self, node_id: str, complaint: str = "Unknown node") -> Member:
        if member := self._view.members.get(node_id):
            return member
        raise RefusedError(f"{complaint} {node_id}")

    def meet(self, ip: str, port: int, bus_port: int) -> None:
        try:
            normalised = str(ipaddress.ip_address(ip))
        except ValueError:
            normalised = ""
        if not (normalised and "%" not in ip and 0 < port <= 0xFFFF and 0 < bus_port <= 0xFFFF):
            raise RefusedError(f"Invalid node address specified: {ip}:{port}")
        self._core.membership.meet(Address(normalised, port, bus_port))

    def forget(self, node_id: str) -> None:
        # Word of a FORGET spreads, and tools send it to every node in turn.
        if node_id not in self._view.members and self._core.membership.is_forgotten(node_id):
            return
        member = self.member(node_id)
        if member is self._view.myself:
            raise RefusedError("I tried hard but I can't forget myself...")
        if member is self._view.myself.primary:
            raise RefusedError("Can't forget my master!")
        self._core.membership.forget(member)

    def add_slots(self, runs: Iterable[tuple[int, int]]) -> None:
        slots = self._gather(runs, self._view.assigned, "busy")
        if not self._view.myself.is_primary:
            raise RefusedError("Please use ADDSLOTS only with masters.")
        self._stop_importing(slots)
        self._view.assign(slots, self._view.myself)

    def delete_slots(self, runs: Iterable[tuple[int, int]]) -> None:
        slots = self._gather(runs, slot_sets.ALL_SLOTS ^ self._view.assigned, "unassigned")
        self._stop_importing(slots)
        self._view.unassign(slots)

    @staticmethod
    def _gather(runs: Iterable[tuple[int, int]], forbidden: int, state: str) -> int:
        slots = 0
        for first, last in runs:
            if first > last:
                raise RefusedError(f"start slot number {first} is greater than end slot number {last}")
            run = slot_sets.span(first, last)
            if clashes := run & (forbidden | slots):
                slot = slot_sets.lowest(clashes)
                fault = f"is already {state}" if forbidden >> slot & 1 else "specified multiple times"
                raise RefusedError(f"Slot {slot} {fault}")
            slots |= run
        return slots

    def _stop_importing(self, slots: int) -> None:
        for slot, state in list(self._view.open_slots.items()):
            if state.importing and slot_sets.contains(slots, slot) and self._view.myself.is_primary:
                self._core.migrations.abandon(slot)

    def flush_slots(self, *, has_keys: bool) -> None:
        if has_keys:
            raise RefusedError("DB must be empty to perform CLUSTER FLUSHSLOTS.")
        self._view.unassign(self._view.myself.slots)

    def open_slot(self, slot: int, node_id: str, *, importing: bool) -> None:
        mine = slot_sets.contains(self._view.myself.slots, slot)
        if importing == mine:
            raise RefusedError(f"I'm {'already' if mine else 'not'} the owner of hash slot {slot}")
        partner = self._primary(node_id, "I don't know about node")
        self._core.migrations.open(slot, partner, importing=importing)

    def assign_slot(self, slot: int, node_id: str, *, has_doubts: bool = False) -> None:
        core, view, myself = self._core, self._view, self._view.myself
        owner, bit = self._primary(node_id, "Unknown node"), 1 << slot
        was_mine, has_keys = bool(myself.slots & bit), bool(core.env.data.slots_with_keys(bit))
        if was_mine and owner is not myself and (has_keys or has_doubts):
            raise RefusedError(
                f"Can't assign hashslot {slot} to a different node "
                "while I still hold keys for this hash slot."
            )
        view.assign(bit, owner)
        state = view.open_slots.get(slot)
        if state and state.importing and owner is myself:
            view.bump_epoch()
            core.migrations.finish(slot)
        elif state and not state.importing and not has_keys:
            (core.migrations.abandon if owner is myself else core.migrations.finish)(slot)
        if was_mine and not myself.slots and core.env.options.allow_replica_migration:
            core.roles.follow(owner, same_shard=False)

    def _primary(self, node_id: str, complaint: str) -> Member:
        member = self.member(node_id, complaint)
        if not member.is_primary or member.handshake:
            raise RefusedError("Target node is not a master")
        return member

    def set_config_epoch(self, epoch: int) -> None:
        view = self._view
        if epoch < 0:
            raise RefusedError(f"Invalid config epoch specified: {epoch}")
        if view.peers:
            raise RefusedError(
                "The user can assign a config epoch only when the node does not know any other node."
            )
        if view.myself.config_epoch:
            raise RefusedError("Node config epoch is already non-zero")
        view.myself.config_epoch = epoch
        view.observe_epoch(epoch)
        view.touch()

    def replicate(self, node_id: str, *, has_keys: bool) -> None:
        primary, myself = self.member(node_id), self._view.myself
        if primary is myself:
            raise RefusedError("Can't replicate myself")
        if not primary.is_primary or primary.handshake:
            raise RefusedError("I can only replicate a master, not a replica.")
        if myself.is_primary and (myself.slots or has_keys):
            raise RefusedError("To set a master the node must be empty and without assigned slots.")
        self._core.roles.readdress(primary)
        self._core.roles.follow(primary, same_shard=primary.shard == myself.shard)

    def fail_over(self, *, force: bool, if_silent: bool = False) -> None:
        primary = self._primary_to_replace(if_silent=if_silent)
        if not force and (primary.failed or not primary.connected):
            raise RefusedError("Master is down or failed, please use CLUSTER FAILOVER FORCE")
        if force and (reason := self._core.election.unfitness(any_age=True)):
            raise RefusedError(f"This replica cannot be elected: {reason}. TAKEOVER would lose what it lacks")
        log.warning("%s failover requested", "Forced" if force else "Manual")
        self._core.manual.start(force=force, if_silent=if_silent)

    def take_over(self, *, if_silent: bool = False) -> None:
        core = self._core
        if core.recovery.active and not if_silent:
            log.warning("Takeover requested: serving whatever this primary holds")
            core.recovery.finish()
            return
        self._primary_to_replace(if_silent=if_silent)
        log.warning("Takeover requested: replacing the primary without an election")
        core.roles.promote(self._view.next_epoch(), forced=True)

    def _primary_to_replace(self, *, if_silent: bool) -> Member:
        myself, env = self._view.myself, self._core.env
        if myself.is_primary:
            raise RefusedError("You should send CLUSTER FAILOVER to a replica")
        if myself.primary is None:
            raise RefusedError("I'm a replica but my master is unknown to me")
        heard_lately = env.clock() - myself.primary.last_word < env.options.node_timeout // 2
        if if_silent and heard_lately and not myself.primary.gone:
            raise RefusedError("The master is not silent, and may be taking writes that this replica lacks")
        return myself.primary

    def reset(self, *, hard: bool, has_keys: bool) -> None:
        """The caller empties a replica's data."""
        core, view = self._core, self._view
        if view.myself.is_primary and has_keys:
            raise RefusedError("CLUSTER RESET can't be called with master nodes containing keys")
        core.manual.stop()
        core.roles.leave_shard()
        core.membership.forget_everyone()
        view.unassign(view.assigned)
        if hard:
            view.current_epoch = view.last_vote_epoch = view.myself.config_epoch = 0
            view.rename(view.myself, core.env.new_node_id())
        view.touch()
        core.outbox.restate()
