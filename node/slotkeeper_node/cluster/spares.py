"""Replica migration: a shard with replicas to spare gives one to a primary that has none."""

from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.cluster.roles import Roles
from slotkeeper_node.cluster.view import View

# Long enough for a shard's own replicas to reattach after a failover.
ORPHAN_DELAY = 5000


class Spares:
    def __init__(self, view: View, env: Environment, roles: Roles) -> None:
        self._view = view
        self._env = env
        self._roles = roles
        self._orphaned_at: dict[Member, int] = {}

    def tick(self) -> None:
        view, options, now = self._view, self._env.options, self._env.clock()
        primary = view.myself.primary
        spare = primary and sum(not r.troubled for r in primary.replicas) > max(options.migration_barrier, 1)
        if not (spare and options.allow_replica_migration and view.cluster_ok):
            self._orphaned_at.clear()
            return
        orphans = [v for v in view.voters if v.wants_replicas and not v.failed and not _working(v)]
        self._orphaned_at = {orphan: self._orphaned_at.get(orphan, now) for orphan in orphans}
        overdue = [orphan for orphan, since in self._orphaned_at.items() if now - since > ORPHAN_DELAY]
        if overdue and self._first_spare() is view.myself:
            self._roles.follow(overdue[0], same_shard=False)

    def _first_spare(self) -> Member:
        """Every replica picks the same one: the lowest ID in the best-supplied shards."""
        shards = [_working(member) for member in self._view.members.values() if not member.failed]
        most = max(map(len, shards))
        return min((r for shard in shards if len(shard) == most for r in shard), key=lambda r: r.id)


def _working(primary: Member) -> list[Member]:
    return [replica for replica in primary.replicas if not replica.failed]
