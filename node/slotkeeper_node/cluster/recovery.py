"""A restarted primary neither serves nor feeds its replicas until it knows that none has a newer copy."""

import logging

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Fail, Trait
from slotkeeper_node.cluster.migrations import Migrations
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.strays import Strays
from slotkeeper_node.cluster.view import View
from slotkeeper_node.replication.position import UNKNOWN, compare
from slotkeeper_node.replication.trail import Source

log = logging.getLogger(__name__)

# A primary whose disk vouches for every acknowledged write gives its replicas only this long.
INTACT_PATIENCE = 3000
# For a member that holds the data, and answers, to hear whom it should follow and to save that.
ROLE_PATIENCE = 3000
# For a replica that was known to have failed, in case it is back.
FAILED_PATIENCE = 1000
# How long a primary that has its log waits to be replaced, while an election is possible.
ELECTION_PATIENCE = 5000
ABDICATION_PERIOD = 500

_LOGGED = (Source.INTACT, Source.LOG)


class Recovery:
    def __init__(
        self, view: View, env: Environment, outbox: Outbox, migrations: Migrations, strays: Strays
    ) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._migrations = migrations
        self._strays = strays
        self._started_at = env.clock()
        self._abdicated_at = self._electable_since = 0
        self._failed_before = [holder for holder in view.holders if holder.failed]
        self._deposed = [holder for holder in self._failed_before if holder.is_primary]
        self.data_loaded = False
        if view.myself.is_primary and view.has_duties and view.holders:
            outbox.traits |= Trait.RECOVERING
            # One deletion would be a write of its own, by which a stale copy outranks its replicas.
            env.data.keep_keys(True)

    @property
    def active(self) -> bool:
        return bool(self._outbox.traits & Trait.RECOVERING)

    def expect(self, member: Member) -> bool:
        """`member` asks to be fed. It must wait for True, or a restart would forget that it holds a copy."""
        if not self._view.myself.is_primary:
            return True
        self._view.expected[member] = self._env.clock()
        saved = member in self._outbox.saved_holders
        self._view.unsaved |= not saved
        return saved

    def tick(self) -> None:
        """Ceases to expect those who have had time to say whom they follow."""
        view = self._view
        for member, since in list(view.expected.items()):
            spoken = member.heard_at > since + self._env.options.node_timeout
            if spoken and not (member.shard_pending or self.active):
                del view.expected[member]
                view.unsaved |= member.primary is not view.myself

    def advance(self) -> None:
        view = self._view
        if not (view.myself.is_primary and view.has_duties):
            self.finish()
        elif not self.data_loaded:
            return
        elif (heir := next(filter(self._is_heir, view.holders), None)) and self._has_patience():
            self._abdicate(heir)
        elif not any(map(self._is_awaited, view.holders)):
            log.info("No replica can take over with a newer copy: resuming")
            self.finish()

    def finish(self) -> None:
        self._outbox.traits &= ~Trait.RECOVERING
        self._env.data.keep_keys(False)
        self._view.version += 1
        if self._view.myself.is_primary:
            self._env.data.resume(self._view.myself.term)
            self._migrations.resume()
            if self.data_loaded:
                self._strays.adopt()

    @property
    def _owes_writes(self) -> bool:
        """Under `durability sync`, without a log that vouches for them. Then no wait is too long."""
        return self._env.options.sync and self._env.data.source is not Source.INTACT

    def _is_in_shard(self, holder: Member) -> bool:
        return holder.primary is self._view.myself or holder.shard == self._view.myself.shard

    def _is_heir(self, holder: Member) -> bool:
        if not self._is_in_shard(holder) or self._is_untold(holder) or not self._is_newer(holder):
            return False
        lost = holder.suspected and self._env.clock() - holder.heard_at > FAILED_PATIENCE
        if lost and not self._owes_writes:
            return False
        # Rather than stay down, a primary with its log gives up what `appendfsync` had put at risk.
        return not (holder.no_failover and self._env.data.source in _LOGGED)

    def _is_newer(self, holder: Member) -> bool:
        mine, source = self._env.data.position, self._env.data.source
        theirs = holder.position_beside(mine)
        if source is Source.INCOMPLETE:
            return not theirs.blank
        if holder in self._deposed and holder.position is None and not mine.blank:
            # It may have taken writes since it was replaced, which its offset would pass for ours.
            return False
        if mine == UNKNOWN and source not in _LOGGED:
            # A snapshot without a position is from before the first replica.
            return theirs.last_write is not None
        return compare(theirs, mine).newer

    def _is_untold(self, holder: Member) -> bool:
        candid = holder.traits & Trait.CANDID and self._is_in_shard(holder)
        return holder.shard_pending or (bool(candid) and holder.position is None)

    def _has_patience(self) -> bool:
        view, now = self._view, self._env.clock()
        reachable = sum(
            voter is view.myself or (voter.connected and not voter.suspected) for voter in view.voters
        )
        if not self._electable_since or reachable < view.quorum:
            self._electable_since = now
        return self._env.data.source not in _LOGGED or now - self._electable_since < ELECTION_PATIENCE

    def _is_awaited(self, holder: Member) -> bool:
        waited, source = self._env.clock() - self._started_at, self._env.data.source
        unsettled = holder.traits & (Trait.STANDING | Trait.LOADING) or self._is_untold(holder)
        if holder.heard_at and not unsettled:
            return holder.primary is not self._view.myself and waited < ROLE_PATIENCE
        if self._owes_writes:
            return True
        if holder in self._failed_before and not holder.heard_at and self._has_outlived_failures():
            return waited < FAILED_PATIENCE
        return waited < INTACT_PATIENCE if source is Source.INTACT else not holder.suspected

    def _has_outlived_failures(self) -> bool:
        """Whether the replicas that had failed cannot hold more than this primary's files do."""
        data = self._env.data
        if data.source is Source.SNAPSHOT and data.position.blank:
            return True  # a node that keeps no files has replicas that keep none
        return compare(self._view.position_at_failure, data.position).covered

    def _abdicate(self, heir: Member) -> None:
        """Declares itself failed, which starts an election among Redis and Slotkeeper replicas alike."""
        now = self._env.clock()
        if not self._abdicated_at:
            log.warning("Replica %s holds more than this restarted primary: waiting to be replaced", heir.id)
        if now - self._abdicated_at >= ABDICATION_PERIOD:
            self._abdicated_at = now
            self._outbox.broadcast(self._view.peers, Fail(self._view.myself.id))
