"""Whether this node may serve keys: `cluster_state`."""

import logging

from slotkeeper_node.cluster.environment import TICK, Environment
from slotkeeper_node.cluster.messages import Trait
from slotkeeper_node.cluster.outbox import Outbox
from slotkeeper_node.cluster.roles import Roles
from slotkeeper_node.cluster.slots import ALL_SLOTS
from slotkeeper_node.cluster.view import View

log = logging.getLogger(__name__)

SHORTEST_REJOIN = 500
LONGEST_REJOIN = 5000
# Redis voters correct a stale primary on a link of their own, which takes them a while to dial.
START_DELAY_BESIDE_REDIS = 2000

_OVERDUE = "most primaries have not answered lately"


class Health:
    def __init__(self, view: View, env: Environment, outbox: Outbox, roles: Roles) -> None:
        self._view = view
        self._env = env
        self._outbox = outbox
        self._roles = roles
        self._restarted_at = env.clock() if view.myself.slots else 0
        self._in_minority_at = 0

    def update(self) -> None:
        view = self._view
        trouble = self._trouble()
        # A busy machine is enough to make answers late. They are worth a short wait before refusing clients.
        overdue = trouble is _OVERDUE and (view.cluster_ok or view.answers_overdue)
        if overdue != view.answers_overdue:
            view.answers_overdue = overdue
            view.version += 1
        if view.cluster_ok != (trouble is None):
            view.cluster_ok = trouble is None
            view.version += 1
            log.warning("Cluster state changed: %s", f"fail ({trouble})" if trouble else "ok")

    def _trouble(self) -> str | None:
        view = self._view
        troubled_voters = [member for member in view.troubled if member.slots]
        if len(view.voters) - len(troubled_voters) < view.quorum:
            if view.voters:
                self._in_minority_at = self._env.clock()
            return "most primaries are out of reach"
        if self._env.options.require_full_coverage:
            if view.assigned != ALL_SLOTS:
                return "some slots have no owner"
            if any(voter.failed for voter in troubled_voters):
                return "a primary has failed"
        return self._trouble_as_primary() if view.myself.is_primary else None

    def _trouble_as_primary(self) -> str | None:
        view, options, now = self._view, self._env.options, self._env.clock()
        if self._outbox.traits & Trait.RECOVERING:
            return "a replica may hold more data"
        if self._roles.promoting:
            return None if view.cluster_ok else "the promotion is not on disk yet"
        # Expiry is noticed on a tick, and must not come later than the node timeout.
        since = now - max(options.node_timeout - TICK, 3 * TICK)
        reached = sum(voter.reached_at > since for voter in view.voters if voter is not view.myself)
        reached += bool(view.myself.slots) and self._counts_itself(since)
        if reached < view.quorum or self._looks_dead():
            return _OVERDUE
        if not view.cluster_ok and now < self._rejoin_time():
            return "waiting to hear what was missed"
        return None

    def _looks_dead(self) -> bool:
        """Whether enough links broke at once for a hasty election, of which no word can have come yet."""
        view = self._view
        if not (self._env.options.fast_failover and any(each.hung_up_at for each in view.myself.replicas)):
            return False
        return sum(voter.hung_up_at != 0 for voter in view.voters) >= view.quorum

    def _counts_itself(self, since: int) -> bool:
        """A primary and its successor each count themselves, so both could find a majority in a partition.

        The successor therefore needs enough voters to hear of it that the rest are too few for the other.
        """
        view, elected_at = self._view, self._roles.contested_since
        if not elected_at:
            return True
        others = [voter for voter in view.voters if voter is not view.myself]
        unaware = sum(voter.reached_at <= elected_at for voter in others)
        conceded = self._roles.predecessor in view.myself.replicas
        if conceded or not unaware or unaware + 1 < view.quorum:
            self._roles.contested_since = 0
            return True
        return elected_at > since

    def _rejoin_time(self) -> int:
        view = self._view
        if not any(voter.is_slotkeeper is False for voter in view.voters):
            return self._in_minority_at + SHORTEST_REJOIN
        delay = min(max(self._env.options.node_timeout, SHORTEST_REJOIN), LONGEST_REJOIN)
        return max(self._in_minority_at + delay, self._restarted_at + START_DELAY_BESIDE_REDIS)
