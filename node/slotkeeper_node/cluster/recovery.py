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
        if view.myself.is_primary and view.has_duties and view.myself.replicas:
            outbox.traits |= Trait.RECOVERING

    @property
    def active(self) -> bool:
        return bool(self._outbox.traits & Trait.RECOVERING)

    def advance(self) -> None:
        view = self._view
        if not (view.myself.is_primary and view.has_duties):
            self.finish()
        elif not self.data_loaded:
            return
        elif ahead := [replica for replica in view.myself.replicas if self._holds_more(replica)]:
            self._abdicate(ahead[0])
        elif not any(map(self._is_awaited, view.myself.replicas)):
            log.info("No replica holds more than this primary: resuming")
            self.finish()

    def finish(self) -> None:
        self._outbox.traits &= ~Trait.RECOVERING
        self._view.version += 1
        if self._view.myself.is_primary:
            self._env.data.resume(self._view.myself.term)
            self._migrations.resume()
            self._migrations.adopt_stray_keys()

    def _holds_more(self, replica: Member) -> bool:
        data = self._env.data
        if data.intact and self._env.clock() - self._started_at >= INTACT_PATIENCE:
            return False
        return replica.offset > data.offset

    def _is_awaited(self, replica: Member) -> bool:
        waited = self._env.clock() - self._started_at
        if replica.heard_at and not replica.traits & (Trait.STANDING | Trait.LOADING):
            return False
        if self._env.data.intact:
            return waited < INTACT_PATIENCE
        return self._env.options.sync or not replica.suspected

    def _abdicate(self, heir: Member) -> None:
        """Declares itself failed, which starts an election among Redis and Slotkeeper replicas alike."""
        now = self._env.clock()
        if not self._abdicated_at:
            log.warning("Replica %s holds more than this restarted primary: waiting to be replaced", heir.id)
        if now - self._abdicated_at >= ABDICATION_PERIOD:
            self._abdicated_at = now
            self._outbox.broadcast(self._view.peers, Fail(self._view.myself.id))
