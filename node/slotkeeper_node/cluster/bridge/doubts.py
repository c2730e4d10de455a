"""Which of MIGRATE's doubts the state of the cluster puts an end to."""

from functools import partial

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.replication.migration.doubts import Doubts


def review_doubts(core: ClusterCore, doubts: Doubts, pauses: Pauses) -> None:
    distrust_redis(core, doubts)
    view = core.view
    if view.myself.is_primary and view.cluster_ok and not (pauses or core.roles.promoting):
        doubts.review(partial(slot_sets.contains, view.myself.slots))


def distrust_redis(core: ClusterCore, doubts: Doubts) -> None:
    """Redis moves keys without settling their doubts, so a moved key would pass for a deleted one."""
    if core.view.my_primary.is_slotkeeper is False:
        doubts.forget()
