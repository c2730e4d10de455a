"""Which replica to promote."""

from slotkeeper_node.replication.position import compare
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import DataNode
from slotkeeper_node.sentinel.messages import Report

_MISSED_PINGS = 5
_MISSED_REPORTS = 3
_DOWN_PERIODS_OUT_OF_TOUCH = 10


def best_replica(group: Group) -> DataNode | None:
    """By lowest priority, then newest copy, then greatest offset, then run ID."""
    fit = [node for node in group.replicas if _is_fit(group, node) and not is_loading(node)]
    # Positions are only partly ordered, so they rule copies out, and Redis's order picks among the rest.
    unbeaten = [node for node in fit if not any(_beats(rival.report, node.report) for rival in fit)]
    return min(
        unbeaten or fit,
        key=lambda node: (node.report.priority, -node.report.offset, node.report.run_id.lower()),
        default=None,
    )


def is_loading(node: DataNode) -> bool:
    """It lacks the data that its offset speaks of, and would refuse a promotion."""
    return node.report.loading and not node.is_down


def _beats(rival: Report, report: Report) -> bool:
    if rival.priority != report.priority:
        return rival.priority < report.priority
    return compare(rival.position, report.position).newer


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
