"""Logs clients in, and holds each to its user's rules from then on."""

from collections.abc import Callable

from slotkeeper_node.acl.directory import Directory, User
from slotkeeper_node.acl.log import Refusal, RefusalLog
from slotkeeper_node.acl.requests import find_denial
from slotkeeper_node.acl.selector import Reason
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.pubsub.broker import Broker

# Redis words a denial differently in each place, and clients match the words.
_SINCE_QUEUED = (
    "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. "
    "This command is no longer allowed for the following reason: no permission to "
)
_DENIED_IN_EXEC = {
    Reason.COMMAND: _SINCE_QUEUED + "execute the command or subcommand",
    Reason.KEY: _SINCE_QUEUED + "touch the specified keys",
    Reason.CHANNEL: _SINCE_QUEUED + "access one of the channels used as arguments",
}


class AccessControl:
    """A client whose user may do everything carries no mark, so that its commands meet no check at all."""

    def __init__(
        self,
        users: Directory,
        dispatcher: Dispatcher,
        clients: Clients,
        broker: Broker,
        describe: Callable[[Client], bytes],
    ) -> None:
        self.users = users
        self.log = RefusalLog()
        self._journal = dispatcher.journal
        self._clients = clients
        self._broker = broker
        self._describe = describe
        # Those that came while a password was needed and have not given one.
        self._strangers: set[Client] = set()
        users.on_change.append(self._user_changed)
        users.on_removal.append(self._user_removed)
        dispatcher.add_guard(Guard(Stage.AUTH, _demand_login, clients=Mark.UNAUTHENTICATED))
        dispatcher.add_guard(Guard(Stage.ACL, self._check, clients=Mark.RESTRICTED))
        dispatcher.waits.permit = self._check_after_wait

    @property
    def is_open(self) -> bool:
        """Whether a client is served without logging in."""
        return self.users.default.profile.nopass and self.users.default.profile.enabled

    def welcome(self, client: Client) -> None:
        """Gives a new or reset client the default user."""
        if not self.is_open:
            self._strangers.add(client)
            client.on_close(self._strangers.discard)
        self._assign(client, self.users.default)

    def log_in(self, client: Client, name: bytes, password: bytes) -> None:
        user = self.users.authenticate(name, password)
        if user is None:
            self._record(client, "auth", client.args[0], name)
            raise CommandError("WRONGPASS invalid username-password pair or user is disabled.")
        self._strangers.discard(client)
        self._assign(client, user)

    def hang_up(self, client: Client) -> None:
        """Closes a client. The one whose command is running gets its reply first."""
        if client is self._journal.author:
            client.close_after_reply()
        else:
            client.close()

    def _assign(self, client: Client, user: User) -> None:
        client.user = user
        client.mark(Mark.RESTRICTED, not user.profile.root.unrestricted)
        client.mark(Mark.UNAUTHENTICATED, client in self._strangers and not self.is_open)

    def _check(self, client: Client, command: Command, args: list[bytes]) -> None:
        if denial := find_denial(client.user, command, args):
            self._record(client, denial.reason.name.lower(), denial.subject, client.user.name)
            # A key's or a channel's name is left out, as it may be more than the user should know.
            why = f"No permissions to access a {denial.reason.name.lower()}"
            if denial.reason is Reason.COMMAND:
                why = as_text(denial.explain(client.user.name))
            if client.origin is Origin.SCRIPT:
                raise CommandError(f"ERR ACL failure in script: {why}")
            raise CommandError(_DENIED_IN_EXEC[denial.reason] if client.in_exec else f"NOPERM {why}")

    def _check_after_wait(self, client: Client, args: list[bytes]) -> None:
        assert client.command is not None
        self._check(client, client.command, args)

    def _record(self, client: Client, reason: str, subject: bytes, username: bytes) -> None:
        if client.origin is Origin.SCRIPT:
            context, client = "lua", self._journal.author or client
        else:
            context = "multi" if client.in_exec or client.transaction is not None else "toplevel"
        refusal = Refusal(reason, context, subject, username)
        self.log.record(refusal, self._describe(client), HOST.clock.time_ns() // 1_000_000)

    def _user_changed(self, user: User) -> None:
        broker = self._broker
        for client in self._clients_of(user):
            self._assign(client, user)
            channels = [*broker.channels.of(client), *broker.shard_channels.of(client)]
            if not user.profile.may_listen(channels, broker.patterns.of(client)):
                self.hang_up(client)

    def _user_removed(self, user: User) -> None:
        for client in self._clients_of(user):
            self.hang_up(client)

    def _clients_of(self, user: User) -> list[Client]:
        return [client for client in self._clients if client.user is user]


def _demand_login(_client: Client, command: Command, _args: list[bytes]) -> None:
    if not command.has(Flag.NO_AUTH):
        raise CommandError("NOAUTH Authentication required.")
