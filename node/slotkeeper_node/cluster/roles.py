"""Changes of this node's own role."""

import logging

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member, shard_id_from
from slotkeeper_node.cluster.migrations import Migrations
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.strays import Strays
from slotkeeper_node.cluster.view import View

log = logging.getLogger(__name__)


class Roles:
    def __init__(
        self, view: View, env: Environment, outbox: Outbox, migrations: Migrations, strays: Strays
    ) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._migrations = migrations
        self._strays = strays
        # Elected, and waiting for that to reach the disk before taking a write.
        self.promoting = False
        # When this primary was elected, for as long as its predecessor might still find a majority.
        self.contested_since = 0
        self.predecessor: Member | None = None

    def follow(self, primary: Member, *, same_shard: bool) -> None:
        view, myself = self._view, self._view.myself
        if myself.primary is primary:
            return
        log.warning("Becoming a replica of %s", primary.id)
        self.promoting, self.contested_since = False, 0
        view.remember_holders(self._env.data.in_sync_ids, self._env.clock())
        view.unassign(myself.slots)
        if not same_shard:
            view.expected.clear()
            self._migrations.clear()
            self._start_shard()
        elif myself.is_primary:
            self._migrations.step_down()
        view.set_role(myself, is_primary=False, primary=primary)
        self.inherit_shard()
        self._env.data.follow(primary, same_shard=same_shard)

    def inherit_shard(self) -> None:
        myself, primary = self._view.myself, self._view.my_primary
        if primary.shard and (myself.shard, myself.term) != (primary.shard, primary.term):
            myself.shard, myself.term = primary.shard, primary.term
            self._view.touch()

    def readdress(self, member: Member) -> None:
        if member is self._view.myself.primary:
            self._env.data.follow(member, same_shard=True)

    def promote(self, epoch: int, *, forced: bool = False) -> None:
        view, myself = self._view, self._view.myself
        former = view.my_primary
        log.warning("Replacing %s as primary in epoch %d", former.id, epoch)
        view.remember_holders(self._env.data.in_sync_ids, self._env.clock())
        view.position_at_failure = self._env.data.position
        myself.config_epoch = myself.term = epoch
        myself.declared_shard_id = former.shard_id
        view.set_role(myself, is_primary=True)
        view.assign(view.claimed_by(former), myself)
        self._migrations.claim_finished_imports()
        self._strays.judge(former, forced=forced)
        former.successor, self.predecessor = myself, former
        self.promoting = True
        self._env.data.unfollow()
        self._outbox.after_save(lambda: self._take_office(epoch, forced))

    def _take_office(self, epoch: int, forced: bool) -> None:
        if self.promoting and self._view.myself.term == epoch:
            self.promoting = False
            self.contested_since = 0 if forced else self._env.clock()
            self._view.version += 1
            self._env.data.promote(epoch, forced=forced)
            self._migrations.resume()
            self._strays.settle()

    def leave_shard(self) -> None:
        """Becomes an empty primary of a shard of its own."""
        view, myself = self._view, self._view.myself
        self.contested_since = 0
        view.expected.clear()
        if self.promoting or not myself.is_primary:
            self.promoting = False
            view.set_role(myself, is_primary=True)
            self._env.data.promote(0, forced=True)
        for slot in list(view.open_slots):
            self._migrations.abandon(slot)
        self._migrations.clear()
        self._start_shard()
        myself.wants_replicas = False

    def _start_shard(self) -> None:
        myself = self._view.myself
        myself.shard, myself.term = self._env.new_shard_id(), 0
        myself.declared_shard_id = shard_id_from(myself.shard)
