"""Deciding that an instance is down: first alone, and for a primary then with a quorum."""

from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import Instance
from slotkeeper_node.sentinel.messages import PRIMARY, REPLICA

_MISSED_ANSWERS = 5


def judge_instances(group: Group, now: int) -> None:
    down_after = group.options.down_after_milliseconds
    for instance in group:
        down = instance.silence(now) > down_after or (instance is group.primary and _is_unfit(group, now))
        if down != instance.is_down:
            _mark(group, instance, down, now)


def _is_unfit(group: Group, now: int) -> bool:
    """A primary that answers can still be of no use: it has become a replica, or is too long in loading."""
    primary, options = group.primary, group.options
    if (
        primary.rebooted_at is not None
        and 0 < options.master_reboot_down_after_period < now - primary.rebooted_at
    ):
        return True
    grace = options.down_after_milliseconds + 2 * group.context.timings.info_period
    return primary.report.role == REPLICA and now - primary.role_since > grace


def _mark(group: Group, instance: Instance, down: bool, now: int) -> None:
    instance.down_since = now if down else None
    if not down:
        instance.steady_since = now
    if instance is group.primary:
        for peer in group.peers.values():
            peer.forget_opinion()
    group.announce("+sdown" if down else "-sdown", instance)


def judge_primary(group: Group, now: int) -> None:
    agreeing = 0
    if group.primary.is_down:
        oldest = now - _MISSED_ANSWERS * group.context.timings.ask_period
        for peer in group.peers.values():
            peer.sees_primary_down &= peer.answered_at >= oldest
        agreeing = 1 + sum(peer.sees_primary_down for peer in group.peers.values())
    quorum = group.options.quorum
    if agreeing >= quorum and group.agreed_down_since is None:
        group.agreed_down_since = now
        group.announce("+odown", group.primary, f"#quorum {agreeing}/{quorum}")
    elif agreeing < quorum and group.agreed_down_since is not None:
        group.agreed_down_since = None
        group.announce("-odown", group.primary)


def primary_is_sound(group: Group, now: int) -> bool:
    """Whether other nodes may be told to follow it."""
    primary = group.primary
    is_recent = (
        primary.reported_at is not None and now - primary.reported_at < 2 * group.context.timings.info_period
    )
    return is_recent and primary.report.role == PRIMARY and not primary.is_down
