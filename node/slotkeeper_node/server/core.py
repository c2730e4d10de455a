"""The released name of `CommonParts`, as in `core.commands.register`."""

from slotkeeper_node.server.common_parts import CommonParts as Core

__all__ = ["Core"]
