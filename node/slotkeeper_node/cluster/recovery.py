"""A restarted primary neither serves nor feeds its replicas until it knows that none of them holds more."""

import logging

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.messages import Fail, Trait
from slotkeeper_node.cluster.migrations import Migrations
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.view import View

log = logging.getLogger(__name__)

# A primary whose disk vouches for every acknowledged write gives its replicas only this long.
INTACT_PATIENCE = 3000
# For a member that holds the data, and answers, to hear whom it should follow and to save that.
ROLE_PATIENCE = 3000
ABDICATION_PERIOD = 500


class Recovery:
    def __init__(self, view: View, env: Environment, outbox: Outbox, migrations: Migrations) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._migrations = migrations
        self._started_at = env.clock()
        self._abdicated_at = 0
        self.data_loaded = False
        if view.myself.is_primary and view.has_duties and view.holders:
            outbox.traits |= Trait.RECOVERING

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
        """Ceases to expect those who have had time to say whom they follow, or are lost without doing so."""
        view = self._view
        for member, since in list(view.expected.items()):
            spoken = member.heard_at > since + self._env.options.node_timeout
            if (spoken or (member.is_primary and member.troubled)) and not self.active:
                del view.expected[member]
                view.unsaved |= member.primary is not view.myself

    def advance(self) -> None:
        view = self._view
        if not (view.myself.is_primary and view.has_duties):
            self.finish()
        elif not self.data_loaded:
            return
        elif ahead := [holder for holder in view.holders if self._holds_more(holder)]:
            self._abdicate(ahead[0])
        elif not any(map(self._is_awaited, view.holders)):
            log.info("No replica holds more than this primary: resuming")
            self.finish()

    def finish(self) -> None:
        self._outbox.traits &= ~Trait.RECOVERING
        self._view.version += 1
        if self._view.myself.is_primary:
            self._env.data.resume(self._view.myself.term)
            self._migrations.resume()
            self._migrations.adopt_stray_keys()

    def _holds_more(self, holder: Member) -> bool:
        data, myself = self._env.data, self._view.myself
        if data.intact and self._env.clock() - self._started_at >= INTACT_PATIENCE:
            return False
        return holder.offset > data.offset and (holder.primary is myself or holder.shard == myself.shard)

    def _is_awaited(self, holder: Member) -> bool:
        waited = self._env.clock() - self._started_at
        if holder.heard_at and not holder.traits & (Trait.STANDING | Trait.LOADING):
            return holder.primary is not self._view.myself and waited < ROLE_PATIENCE
        if self._env.data.intact:
            return waited < INTACT_PATIENCE
        return self._env.options.sync or not holder.suspected

    def _abdicate(self, heir: Member) -> None:
        """Declares itself failed, which starts an election among Redis and Slotkeeper replicas alike."""
        now = self._env.clock()
        if not self._abdicated_at:
            log.warning("Replica %s holds more than this restarted primary: waiting to be replaced", heir.id)
        if now - self._abdicated_at >= ABDICATION_PERIOD:
            self._abdicated_at = now
            self._outbox.broadcast(self._view.peers, Fail(self._view.myself.id))
