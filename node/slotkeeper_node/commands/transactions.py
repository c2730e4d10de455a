"""MULTI, EXEC and WATCH."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Origin, Stage
from slotkeeper_node.dispatch.keyspecs import Keys
from slotkeeper_node.dispatch.transaction import Transaction
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import NULL_ARRAY, OK, Reply

_FROM_NETWORK = Origin.NETWORK
_ACL = Stage.ACL
_ANY_TIME = "noscript loading stale fast allow_busy @transaction"


class TransactionCommands:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._watches = dispatcher.watches

    @command(f"{_ANY_TIME} unqueued")
    def multi(self, client: Client) -> Reply:
        """Starts queueing commands."""
        if client.transaction is not None:
            raise CommandError("ERR MULTI calls can not be nested")
        client.transaction = Transaction()
        return OK

    @command(f"{_ANY_TIME} unqueued")
    def discard(self, client: Client) -> Reply:
        """Drops the queued commands."""
        if client.transaction is None:
            raise CommandError("ERR DISCARD without MULTI")
        client.transaction = None
        return self.unwatch(client)

    @command("noscript loading stale skip_slowlog unqueued runs_transaction @transaction")
    def exec(self, client: Client) -> Reply:
        """Runs the queued commands with nothing in between, unless a watched key has changed."""
        transaction, client.transaction = client.transaction, None
        if transaction is None:
            raise CommandError("ERR EXEC without MULTI")
        touched = self._watches.is_touched(client)
        self._watches.unwatch(client)
        if transaction.doomed:
            raise CommandError("EXECABORT Transaction discarded because of previous errors.")
        if touched:
            return NULL_ARRAY
        client.in_exec = True
        try:
            return [self._run(client, *request) for request in transaction.queued]
        finally:
            client.in_exec = False

    @command(f"{_ANY_TIME} unqueued", Keys("RO"), arity=-2)
    def watch(self, client: Client, *keys: bytes) -> Reply:
        """Makes the next EXEC depend on these keys staying as they are."""
        if client.transaction is not None:
            raise CommandError("ERR WATCH inside MULTI is not allowed")
        for key in keys:
            self._watches.watch(client, key)
        return OK

    @command(_ANY_TIME)
    def unwatch(self, client: Client) -> Reply:
        """Stops watching all keys."""
        self._watches.unwatch(client)
        return OK

    def _run(self, client: Client, queued: Command, args: list[bytes]) -> Reply:
        if client.origin is _FROM_NETWORK:
            try:
                # The user's rights may have been cut since the command was queued.
                self._dispatcher.recheck(client, queued, args, _ACL)
            except CommandError as error:
                self._dispatcher.count_error(error)
                return error
        return self._dispatcher.call(client, queued, args)
