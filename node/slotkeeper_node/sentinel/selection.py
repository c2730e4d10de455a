"""Which replica to promote."""

from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import DataNode

_MISSED_PINGS = 5
_MISSED_REPORTS = 3
_DOWN_PERIODS_OUT_OF_TOUCH = 10


def best_replica(group: Group) -> DataNode | None:
    """By lowest priority, then most data, then run ID."""
    return min(
        (node for node in group.replicas if _is_fit(group, node)),
        key=lambda node: (node.report.priority, -node.report.offset, node.report.run_id.lower()),
        default=None,
    )


def _is_fit(group: Group, node: DataNode) -> bool:
    now, timings, down_since = group.context.clock(), group.context.timings, group.primary.down_since
    if node.is_down or not node.link.is_up or node.reported_at is None or node.report.priority == 0:
        return False
    oldest_pong = _MISSED_PINGS * timings.ping_period
    oldest_report = _MISSED_REPORTS * timings.info_period if down_since is None else oldest_pong
    # A replica that lost its primary long before the primary failed has old data.
    longest_out_of_touch = _DOWN_PERIODS_OUT_OF_TOUCH * group.options.down_after_milliseconds
    longest_out_of_touch += 0 if down_since is None else now - down_since
    return (
        now - node.alive_at <= oldest_pong
        and now - node.reported_at <= oldest_report
        and node.report.link_down_for <= longest_out_of_touch
    )
