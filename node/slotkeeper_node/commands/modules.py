"""MODULE. Redis modules are C libraries built against Redis's own internals, so none can be loaded."""

from slotkeeper_node.commands.tips import ANY_ORDER
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import Reply

MODULE = Container("module", "Stands in for Redis modules, which are not supported.")

_TRAITS = "admin noscript no_async_loading"


@command("admin noscript", name="module|list", tips=ANY_ORDER)
def list_modules(_client: Client) -> Reply:
    """Lists the loaded modules, of which there are never any."""
    return []


@command(_TRAITS, name="module|load")
@command(_TRAITS, name="module|loadex")
@command(_TRAITS, name="module|unload", arity=3)
def refuse(_client: Client, _module: bytes, *_arguments: bytes) -> Reply:
    """Fails: modules are not supported."""
    raise CommandError("ERR Slotkeeper does not support Redis modules")
