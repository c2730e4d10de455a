"""Who belongs to the cluster and where they are. A member is its ID: an address is only a place to look."""

import logging

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Link, Member
from slotkeeper_node.cluster.messages import Address, Ban, Flag, Header, Rumour, Verdict
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.roles import Roles
from slotkeeper_node.cluster.view import View
from slotkeeper_node.replication.tickets import WitnessRecord

log = logging.getLogger(__name__)

MOST_MEMBERS = 16_384
MOST_VERDICTS = 1024
MOST_BANS_TOLD = 256


class Membership:
    def __init__(self, view: View, env: Environment, outbox: Outbox, roles: Roles) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._roles = roles
        self._banned_until: dict[str, int] = {}
        # Those that were forgotten on another member's word. To repeat that could keep it going for ever.
        self._hearsay: set[str] = set()
        self._knows_own_ip = False
        # Members that this node let in, and has yet to tell the others about.
        self.newcomers: list[Member] = []

    def meet(self, address: Address) -> None:
        if not any(peer.handshake and peer.address == address for peer in self._view.peers):
            self._add(self._env.new_node_id(), address, handshake=True)

    def accept(self, header: Header, link: Link) -> Member | None:
        """A stranger has sent MEET."""
        member = self._add(header.sender, seen_address(header, link))
        if member:
            self._welcome(member)
        return member

    def identify(self, link: Link, dialled: Member, header: Header) -> Member | None:
        """Who answered on a link that this node dialled. None means that the link was closed."""
        if dialled.id == header.sender:
            if dialled.lost:
                dialled.lost = False
                self._view.touch()
                self._roles.readdress(dialled)
            return dialled
        found, address = self._view.members.get(header.sender), dialled.address
        if dialled.handshake and not found:
            self._view.rename(dialled, header.sender)
            dialled.handshake = False
            dialled.address = header.address._replace(ip=address.ip, bus_port=address.bus_port)
            self._welcome(dialled)
            return dialled
        self._outbox.close(link)
        if found and found is not self._view.myself and not (found.link and found.link.verified):
            self.relocate(found, header.address._replace(ip=address.ip))
        if dialled.handshake:
            self.remove(dialled)
        else:
            self._look_elsewhere(dialled, found)
        return None

    def _look_elsewhere(self, member: Member, occupant: Member | None) -> None:
        if not member.lost:
            log.warning("Another node answers at the address of %s", member.id)
            member.lost = True
            self._view.touch()
            self._roles.readdress(member)
        if occupant and occupant.former_address and occupant.former_address != member.address:
            # They may have changed places. Only a ping is sent there, so a wrong guess does no harm.
            member.former_address, member.address = member.address, occupant.former_address
            member.next_dial = 0

    def relocate(self, member: Member, address: Address) -> None:
        if address == member.address and not member.lost:
            return
        moved = (address.ip, address.bus_port) != (member.address.ip, member.address.bus_port)
        if moved:
            log.warning("Node %s is now at %s:%d", member.id, address.ip, address.port)
            member.former_address = member.address
            self._outbox.close(member.link)
        member.address, member.lost, member.next_dial = address, False, 0
        self._view.touch()
        self._roles.readdress(member)

    def learn_own_ip(self, link: Link, *, met: bool) -> None:
        """The IP that a member dialled is this node's, unless one is announced."""
        if (met or not self._knows_own_ip) and not self._env.options.announced.ip:
            self._knows_own_ip = True
            self.set_own_address(self._view.myself.address._replace(ip=link.local_ip))

    def set_own_address(self, address: Address) -> None:
        myself = self._view.myself
        if address != myself.address:
            myself.address = address
            self._view.touch()

    def hear_of(self, rumour: Rumour, teller: Member) -> Member | None:
        """Gossip names a node that is not a member here."""
        if rumour.flags & Flag.NO_ADDRESS or not rumour.address.ip:
            return None
        verdict = self._view.verdicts.get(rumour.node_id)
        forgotten = verdict is not None and verdict.forgotten
        if verdict and forgotten and teller.is_slotkeeper:
            self._outbox.send(teller.link, verdict)
            return None
        if self._banned_until.get(rumour.node_id, 0) > self._env.clock():
            return None
        if rumour.flags & (Flag.SUSPECTED | Flag.FAILED) and (forgotten or rumour.flags & Flag.REPLICA):
            return None
        # Redis cannot say that it has met a forgotten node again, so its word that one is alive must do.
        self._view.verdicts.pop(rumour.node_id, None)
        member = self._add(rumour.node_id, rumour.address)
        if member:
            member.is_primary = not rumour.flags & Flag.REPLICA
        return member

    def forget(self, member: Member, *, hearsay: bool = False) -> None:
        now = self._env.clock()
        self._banned_until = {node: until for node, until in self._banned_until.items() if until > now}
        self._banned_until[member.id] = now + self._env.options.ban
        self._hearsay = (self._hearsay & self._banned_until.keys()) - {member.id}
        if hearsay:
            self._hearsay.add(member.id)
        if self._is_dispensable(member):
            self._pronounce(member.id, forgotten=True)
        self.remove(member)

    def bans(self) -> tuple[Ban, ...]:
        now = self._env.clock()
        bans = [
            Ban(node_id, (until - now) // 1000)
            for node_id, until in self._banned_until.items()
            if until > now and node_id not in self._hearsay and self.is_forgotten(node_id)
        ]
        return tuple(bans[-MOST_BANS_TOLD:])

    def on_bans(self, sender: Member, bans: tuple[Ban, ...]) -> None:
        view = self._view
        for ban in bans:
            member = view.members.get(ban.node_id)
            if (
                member
                and member not in (sender, view.myself, view.my_primary)
                and self._is_dispensable(member)
            ):
                log.info("Forgetting %s, as %s has", member.id, sender.id)
                self.forget(member, hearsay=True)

    def is_forgotten(self, node_id: str) -> bool:
        verdict = self._view.verdicts.get(node_id)
        return verdict is not None and verdict.forgotten

    def on_verdict(self, sender: Member, verdict: Verdict) -> None:
        view = self._view
        known, member = view.verdicts.get(verdict.node_id), view.members.get(verdict.node_id)
        if known and known.time >= verdict.time:
            if known.time > verdict.time:
                self._outbox.send(sender.link, known)
        elif not verdict.forgotten:
            self._banned_until.pop(verdict.node_id, None)
            self._record(verdict)
        elif member is None:
            self._record(verdict)
        elif member is not view.myself and member is not view.myself.primary and self._is_dispensable(member):
            log.info("Forgetting %s, as %s has", member.id, sender.id)
            self._record(verdict)
            self.remove(member)

    def _is_dispensable(self, member: Member) -> bool:
        """A FORGET of a working slot owner stays on the node that was told: it is most likely a mistake."""
        return not member.handshake and (member.troubled or not member.slots)

    def _welcome(self, member: Member) -> None:
        self._banned_until.pop(member.id, None)
        self._pronounce(member.id, forgotten=False)
        self.newcomers.append(member)

    def _pronounce(self, node_id: str, *, forgotten: bool) -> None:
        known = self._view.verdicts.get(node_id)
        verdict = Verdict(node_id, max(self._env.clock(), known.time + 1 if known else 0), forgotten)
        self._record(verdict)
        if forgotten or known:
            self._outbox.broadcast((peer for peer in self._view.peers if peer.is_slotkeeper), verdict)

    def _record(self, verdict: Verdict) -> None:
        verdicts, witnessed = self._view.verdicts, self._view.witnessed
        verdicts.pop(verdict.node_id, None)
        verdicts[verdict.node_id] = verdict
        if verdict.forgotten and self._env.options.sync:
            # Its primary stops waiting for it, so a ticket from before must not elect it if it is met again.
            revoked = witnessed.get(verdict.node_id, WitnessRecord()).revoked
            witnessed[verdict.node_id] = WitnessRecord(revoked=max(revoked, verdict.time))
        if len(verdicts) > MOST_VERDICTS and verdicts.pop(oldest := next(iter(verdicts))).forgotten:
            witnessed.pop(oldest, None)
        self._view.unsaved = True

    def _add(self, node_id: str, address: Address, *, handshake: bool = False) -> Member | None:
        if len(self._view.members) >= MOST_MEMBERS:
            return None
        now = self._env.clock()
        member = Member(node_id, address, created_at=now, handshake=handshake, ping_sent=now)
        self._view.add(member)
        self._outbox.dial(member)
        return member

    def remove(self, member: Member) -> None:
        self._outbox.close(member.link)
        self._outbox.close(member.inbound)
        self._view.remove(member)
        if member in self.newcomers:
            self.newcomers.remove(member)

    def forget_everyone(self) -> None:
        for peer in list(self._view.peers):
            self.remove(peer)
        self._view.verdicts.clear()
        self._view.witnessed.clear()
        self._banned_until.clear()


def seen_address(header: Header, link: Link) -> Address:
    return header.address if header.address.ip else header.address._replace(ip=link.peer_ip)
