"""Carries out one step on the nodes."""

from collections.abc import Awaitable, Callable
from typing import Any

from slotkeeper_operator import steps
from slotkeeper_operator.act import configuration, membership, migration, roles, sentinels
from slotkeeper_operator.act.context import Context


async def _restart(context: Context, step: steps.Restart | steps.Relocate) -> None:
    await context.runtime.restart(context.topology.members[step.member])


async def _replace(context: Context, step: steps.Replace) -> None:
    await context.runtime.replace(context.topology.members[step.member])


_ACTIONS: dict[type[steps.Step], Callable[[Context, Any], Awaitable[int | None]]] = {
    steps.Announce: configuration.announce,
    steps.Assign: membership.assign,
    steps.BumpEpoch: membership.bump_epoch,
    steps.CloseSlots: membership.close_slots,
    steps.Configure: configuration.configure,
    steps.Detach: membership.detach,
    steps.DropLeftovers: migration.drop_leftovers,
    steps.Empty: membership.empty,
    steps.Follow: roles.follow,
    steps.Forget: membership.forget,
    steps.HandOver: roles.hand_over,
    steps.Meet: membership.meet,
    steps.Monitor: sentinels.monitor,
    steps.MoveSlots: migration.move_slots,
    steps.Promote: roles.promote,
    steps.Relocate: _restart,
    steps.Remove: membership.remove,
    steps.Replace: _replace,
    steps.Restart: _restart,
    steps.SearchSlots: migration.search_slots,
    steps.SetPriority: roles.set_priority,
}


async def act(context: Context, step: steps.Step) -> int:
    """Returns how many slots it moved. Raises NodeError if a node fails or refuses."""
    return await _ACTIONS[type(step)](context, step) or 0
