"""The parts of the protocol, joined: each event is passed to those that it concerns."""

from slotkeeper_node.cluster import messages as m
from slotkeeper_node.cluster.election import Election
from slotkeeper_node.cluster.environment import HURRIED_TICK, TICK, Environment
from slotkeeper_node.cluster.failure import FailureDetector
from slotkeeper_node.cluster.gossip import Gossip
from slotkeeper_node.cluster.handover import Departure, ManualFailover
from slotkeeper_node.cluster.health import Health
from slotkeeper_node.cluster.member import Link, Member
from slotkeeper_node.cluster.membership import Membership, seen_address
from slotkeeper_node.cluster.messages import Trait
from slotkeeper_node.cluster.migrations import Migrations
from slotkeeper_node.cluster.outbox import Effect, Outbox, detach
from slotkeeper_node.cluster.ownership import Ownership
from slotkeeper_node.cluster.recovery import Recovery
from slotkeeper_node.cluster.roles import Roles
from slotkeeper_node.cluster.spares import Spares
from slotkeeper_node.cluster.strays import Strays
from slotkeeper_node.cluster.view import View
from slotkeeper_node.cluster.voting import Voting
from slotkeeper_node.config.external_address import ExternalAddress


class ClusterCore:
    """After any call, the driver carries out `take_effects()`, then looks at `outbox.save_wanted`.

    To save, it calls `outbox.begin_save()`, writes `nodes_file.render(view)`, and calls
    `outbox.finish_save()` once that is on disk.
    """

    def __init__(self, env: Environment, view: View | None = None) -> None:
        self.env = env
        self.view = view = view or View(Member(env.new_node_id(), env.options.announced))
        view.myself.shard = view.myself.shard or env.new_shard_id()
        view.myself.former_address = view.myself.address
        self.outbox = outbox = Outbox(view, env)
        self.migrations = Migrations(view, env)
        self.strays = Strays(view, env, self.migrations)
        self.roles = Roles(view, env, outbox, self.migrations, self.strays)
        self.membership = Membership(view, env, outbox, self.roles)
        self.failure = FailureDetector(view, env, outbox)
        self.gossip = Gossip(view, env, outbox, self.membership, self.failure)
        self.ownership = Ownership(view, env, outbox, self.roles, self.migrations, self.failure)
        self.voting = Voting(view, env, outbox, self.ownership)
        self.election = Election(view, env, outbox, self.roles, self.gossip)
        self.manual = ManualFailover(view, env, outbox, self.gossip, self.election)
        self.departure = Departure(view, env, outbox, self.gossip, self.manual)
        self.recovery = Recovery(view, env, outbox, self.migrations, self.strays)
        self._spares = Spares(view, env, self.roles)
        self._health = Health(view, env, outbox, self.roles)
        self._health_version = -1
        outbox.traits |= Trait.LOADING
        self._announced_claim, self._announced_traits = outbox.claim, outbox.traits
        self.options_changed()
        if view.myself.primary:
            env.data.follow(view.myself.primary, same_shard=True)

    def data_loaded(self) -> None:
        """The node has read its data from disk."""
        self.outbox.traits &= ~Trait.LOADING
        self.election.review_fitness()
        self.recovery.data_loaded = True
        if not self.recovery.active:
            self.recovery.finish()

    def note_data_absent(self, absent: bool) -> None:
        """A full sync has dropped this replica's data, or has loaded what takes its place."""
        self.outbox.traits = self.outbox.traits & ~Trait.LOADING | (Trait.LOADING if absent else 0)
        self.election.review_fitness()

    def options_changed(self) -> None:
        myself, options = self.view.myself, self.env.options
        ip = options.announced.ip or myself.address.ip
        self.membership.set_own_address(options.announced._replace(ip=ip))
        myself.hostname, myself.no_failover = options.hostname, options.no_failover
        myself.external = options.external
        self.view.touch()
        self.gossip.announce(self.view.peers)
        # Older news may still be under way on these, and must not have the last word.
        for peer in self.view.peers:
            self.gossip.tell_external(peer.inbound)

    @property
    def tick_interval(self) -> int:
        hurried = self.manual.deadline or self.departure.under_way or self.election.hurried
        return HURRIED_TICK if hurried else TICK

    def tick(self) -> None:
        self.gossip.tick()
        if self.view.open_slots and not (self.roles.promoting or self.recovery.active):
            self.migrations.tick()
        if self.view.myself.primary:
            self._spares.tick()
        if self.view.expected:
            self.recovery.tick()
        self.election.review_fitness()
        self._health_version = -1

    def take_effects(self) -> list[Effect]:
        self.settle()
        effects, self.outbox.effects = self.outbox.effects, []
        return effects

    def settle(self) -> None:
        """Draws the consequences of whatever has changed."""
        view, outbox = self.view, self.outbox
        if (primary := view.myself.primary) and (primary.refused or outbox.traits & Trait.BEREAVED):
            self.election.review_fitness()
            self.failure.suspect_gone(primary)
        if self.failure.unreported:
            self.gossip.report_suspects()
        if self.manual.deadline:
            self.manual.advance()
        self.election.advance(manual=self.manual.may_stand)
        if outbox.traits & Trait.RECOVERING:
            self.recovery.advance()
        if self.departure.under_way:
            self.departure.advance()
        if self.strays.undecided and not self.roles.promoting:
            self.strays.settle()
        if view.version != self._health_version or not view.cluster_ok:
            self._health.update()
            self._health_version = view.version
        if outbox.claim is not self._announced_claim or outbox.traits != self._announced_traits:
            self._announce_myself()

    def _announce_myself(self) -> None:
        claim, traits = self.outbox.claim, self.outbox.traits
        before, changed_traits = self._announced_claim, traits ^ self._announced_traits
        self._announced_claim, self._announced_traits = claim, traits
        moved = claim.primary != before.primary or (claim.primary is None and claim != before)
        if moved or claim.shard_id != before.shard_id or changed_traits & (Trait.RECOVERING | Trait.LEAVING):
            self.gossip.announce(self.view.peers)
            if before.primary and (deposed := self.roles.predecessor):
                # Its bus port may be what failed. The link that it dialled is another way to it.
                self.ownership.present(self.view.myself, deposed.inbound)
        elif changed_traits:
            head = self.view.my_primary
            withdrew = changed_traits & ~traits & Trait.STANDING and self.view.myself.primary
            voters = self.view.voters if withdrew or changed_traits & Trait.BEREAVED else ()
            self.gossip.announce(dict.fromkeys([head, *head.replicas, *voters]))

    def link_accepted(self, peer_ip: str, local_ip: str) -> Link:
        return Link(self.env.clock(), inbound=True, peer_ip=peer_ip, local_ip=local_ip, open=True)

    def link_connected(self, link: Link) -> None:
        if link.member and not link.closed:
            link.open, link.member.refused = True, False
            self.gossip.ping(link.member)

    def link_lost(self, link: Link, *, refused: bool = False) -> None:
        """A link was closed by the peer or by an error, or could not be opened."""
        if link.closed:
            return
        detach(link)
        if link.member:
            if not link.inbound:
                self.gossip.link_lost(link, link.member, refused=refused)
            self.failure.suspect_gone(link.member)
            if link.verified:
                self._health_version = -1

    def receive(self, link: Link, message: m.Message) -> Member | None:
        """Returns the sender if it is a member. Publications are the caller's to deliver."""
        header, body = message
        if link.closed:
            return None
        if type(body) is m.Busy:
            # Its header is stale, and its link is not the member's own.
            if busy := self.view.members.get(header.sender):
                busy.busy_at = self.env.clock()
            return None
        introduction = type(body) is m.Meet or (link.member is not None and link.member.handshake)
        sender = self._sender(link, header, body)
        if sender is None:
            if isinstance(body, m.Ping | m.Meet):
                if link.inbound and not self.view.myself.address.ip:
                    # The node that this one asked to meet may call back before its answer arrives.
                    self.membership.learn_own_ip(link, met=False)
                self.gossip.answer(link)
            return None
        self.view.observe_epoch(header.current_epoch)
        sender.heard_at, sender.offset = self.env.clock(), header.offset
        if not header.cluster_ok:
            sender.idle_at = sender.heard_at
        sender.is_slotkeeper = header.stamp is not None
        self._note_traits(sender, header.stamp.traits if header.stamp else 0)
        if self.manual.deadline:
            self.manual.observe(sender, header)
        if isinstance(body, m.Heartbeat):
            self._on_heartbeat(link, sender, header, body, introduction)
        elif type(body) is m.Exposed:
            self._note_external(sender, body.address)
        else:
            self._on_news(link, sender, header, body)
        return sender

    def receive_light(self, link: Link) -> Member | None:
        """Returns the sender of a packet that names none, if the link has shown it."""
        sender = link.member
        if link.closed or sender is None or not (link.inbound or link.verified):
            return None
        sender.heard_at = self.env.clock()
        return sender

    def _note_traits(self, sender: Member, traits: int) -> None:
        sender.traits = traits
        if traits & (Trait.CANDID | Trait.LOADING) != Trait.CANDID:
            sender.position = None
        if not traits & Trait.BEREAVED:
            sender.bereaved_at = 0
        elif sender.primary and not sender.bereaved_at:
            sender.bereaved_at = self.env.clock()
            self.failure.suspect_gone(sender.primary)
            self.gossip.ping(sender.primary)

    def _sender(self, link: Link, header: m.Header, body: m.Body) -> Member | None:
        known = link.member
        if known and not link.inbound:
            sender = self.membership.identify(link, known, header)
            if sender is None and known.lost:
                known.refused = True
                self.failure.suspect_gone(known)
            return sender
        if known and known.id == header.sender:
            return known
        sender = self.view.members.get(header.sender)
        if sender is None and type(body) is m.Meet:
            sender = self.membership.accept(header, link)
        if sender is None or sender is self.view.myself or sender.handshake:
            return None
        sender.next_dial = 0
        if type(body) is m.Meet and sender.inbound:
            # It may be a second link, which its dialler closes on learning who answers.
            return sender
        if known and known.inbound is link:
            known.inbound = None
        self.outbox.close(sender.inbound)
        link.member, sender.inbound = sender, link
        return sender

    def _on_heartbeat(
        self, link: Link, sender: Member, header: m.Header, body: m.Heartbeat, introduction: bool
    ) -> None:
        no_failover = bool(header.flags & m.Flag.NO_FAILOVER)
        if body.hostname != sender.hostname or no_failover != sender.no_failover:
            sender.hostname, sender.no_failover = body.hostname, no_failover
            self.view.touch()
        if not sender.traits & Trait.EXPOSED:
            # It may have restarted without one, or as another engine.
            self._note_external(sender, None)
        if link.inbound:
            self.membership.relocate(sender, seen_address(header, link))
            self.membership.learn_own_ip(link, met=introduction)
        self._note_shard_id(link, sender, body)
        self.ownership.absorb(sender, header, link)
        self.voting.release(sender, header)
        if type(body) is m.Pong and not link.inbound:
            self.gossip.on_pong(link, sender)
        elif sender.failed_at:
            self.failure.reconsider(sender)
        self.gossip.absorb(sender, body.gossip, introduction=introduction)
        self.membership.on_bans(sender, body.bans)
        # Corrections went first, so a stale primary hears them before this renews its right to serve.
        if type(body) is m.Ping:
            self.gossip.answer(link)
        elif type(body) is m.Meet:
            self.outbox.after_save(lambda: self.gossip.answer(link, everyone=True))

    def _note_shard_id(self, link: Link, sender: Member, body: m.Heartbeat) -> None:
        # A member holds its ID back until it has had a heartbeat, so only an answer shows that it has none.
        answers = type(body) is m.Pong and not link.inbound
        if body.shard_id != sender.declared_shard_id and (body.shard_id or answers):
            untold = not (sender.declared_shard_id or sender.is_slotkeeper)
            sender.declared_shard_id = body.shard_id
            self.view.touch()
            if untold:
                self.gossip.announce([sender])

    def _note_external(self, sender: Member, address: ExternalAddress | None) -> None:
        if address != sender.external:
            sender.external = address
            self.view.touch()

    def _on_news(self, link: Link, sender: Member, header: m.Header, body: m.Body) -> None:
        match body:
            case m.Holding():
                sender.position = body.position
            case m.Fail() if body.node_id == sender.id:
                self.failure.abdicate(sender)
            case m.Fail() if failed := self.view.members.get(body.node_id):
                # A sender that had not seen the epoch of a promotion judged what came before it.
                if header.current_epoch >= failed.term:
                    self.failure.condemn(failed)
            case m.Update():
                self.ownership.on_update(sender, body)
            case m.Reign():
                self.ownership.on_reign(body)
            case m.VoteRequest():
                self.voting.on_request(sender, header, link)
            case m.Vote() | m.VoteRefused():
                self.election.on_answer(sender, header.current_epoch, granted=isinstance(body, m.Vote))
            case m.PauseRequest():
                self.manual.pause_for(sender)
            case m.HandoverRequest() if sender is self.view.myself.primary:
                self.manual.start(force=False)
            case m.Verdict():
                self.membership.on_verdict(sender, body)
            case m.Revoke():
                self.voting.on_revoke(body, link)
            case m.Revoked():
                self.env.data.revoked(sender.id, body.node_id, body.serial)

    def publish(self, publication: m.Publish) -> None:
        head = self.view.my_primary
        sharded = isinstance(publication, m.ShardPublish)
        self.outbox.broadcast([head, *head.replicas] if sharded else self.view.peers, publication)
