"""ACL: managing users."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from slotkeeper_node.acl.control import AccessControl
from slotkeeper_node.acl.directory import AclError
from slotkeeper_node.acl.log import Entry
from slotkeeper_node.acl.requests import find_denial
from slotkeeper_node.acl.selector import CATEGORIES, Selector
from slotkeeper_node.acl.sources import UserSources
from slotkeeper_node.commands.subcommands import accepts_count, optional_argument
from slotkeeper_node.commands.tips import ON_EVERY_NODE
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError, as_text, wrong_arity
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Members, Reply

ACL = Container("acl", "Manages users and their permissions.", traits="sentinel")

_TRAITS = "noscript loading stale sentinel"
_ADMIN = f"admin {_TRAITS}"
_MOST_PASSWORD_BITS = 4096


@command(_TRAITS, name="acl|whoami")
def whoami(client: Client) -> Reply:
    """Gives the name of this connection's user."""
    return client.user.name if client.user else None


@command(_TRAITS, name="acl|genpass")
def generate_password(client: Client, *bits: bytes) -> Reply:
    """Makes a random password, of 256 bits unless told otherwise."""
    word = optional_argument(client, bits)
    count = 256 if word is None else parse_integer(word)
    if not 0 < count <= _MOST_PASSWORD_BITS:
        raise CommandError(
            "ERR ACL GENPASS argument must be the number of bits for the output password, "
            f"a positive number up to {_MOST_PASSWORD_BITS}"
        )
    return HOST.entropy(count // 8 + 1).hex()[: (count + 3) // 4].encode()


class AclCommands:
    def __init__(self, access: AccessControl, sources: UserSources, table: CommandTable) -> None:
        self._users = access.users
        self._log = access.log
        self._sources = sources
        self._table = table

    @command(_ADMIN, name="acl|setuser", tips=ON_EVERY_NODE)
    def set_user(self, _client: Client, username: bytes, *rules: bytes) -> Reply:
        """Creates a user or applies more rules to one."""
        with _as_reply():
            self._users.set_user(username, rules)
        return OK

    @command(_ADMIN, name="acl|deluser", arity=-3, tips=ON_EVERY_NODE)
    def delete_users(self, _client: Client, *usernames: bytes) -> Reply:
        """Removes users and closes their connections."""
        with _as_reply():
            return self._users.remove(usernames)

    @command(_ADMIN, name="acl|getuser")
    def get_user(self, _client: Client, username: bytes) -> Reply:
        """Describes a user."""
        if (user := self._users.get(username)) is None:
            return None
        return {
            b"flags": Members(user.profile.flags()),
            b"passwords": user.profile.password_hashes,
            **_permissions(user.profile.root),
            b"selectors": [_permissions(selector) for selector in user.profile.extras],
        }

    @command(_ADMIN, name="acl|users")
    def users(self, _client: Client) -> Reply:
        """Lists the users' names."""
        return [user.name for user in self._users]

    @command(_ADMIN, name="acl|list")
    def list_(self, _client: Client) -> Reply:
        """Lists the users as lines of an ACL file."""
        return self._users.describe()

    @command(_TRAITS, name="acl|cat")
    def categories(self, client: Client, *category: bytes) -> Reply:
        """Lists the categories, or the commands in one."""
        if (word := optional_argument(client, category)) is None:
            return [name.encode() for name in CATEGORIES]
        if (wanted := as_text(word.lower())) not in CATEGORIES:
            raise CommandError(f"ERR Unknown category '{as_text(word[:128])}'")
        return [name.encode() for name, categories in self._users.vocabulary.items() if wanted in categories]

    @command(_ADMIN, name="acl|dryrun")
    def dry_run(self, _client: Client, username: bytes, name: bytes, *arguments: bytes) -> Reply:
        """Says whether a user could run a command, without running it."""
        if (user := self._users.get(username)) is None:
            raise CommandError(f"ERR User '{as_text(username)}' not found")
        args = [name, *arguments]
        try:
            found = self._table.find(args)
        except CommandError:
            raise CommandError(f"ERR Command '{as_text(name)}' not found") from None
        if not accepts_count(found, len(args)):
            raise wrong_arity(found.name)
        denial = find_denial(user, found, args)
        return OK if denial is None else denial.explain(user.name)

    @command(_ADMIN, name="acl|log")
    def refusals(self, client: Client, *count_or_reset: bytes) -> Reply:
        """Gives the latest refusals, or forgets them with RESET."""
        word = optional_argument(client, count_or_reset)
        if word and word.lower() == b"reset":
            self._log.entries.clear()
            return OK
        count = 10 if word is None else max(parse_integer(word), 0)
        return [_log_entry(entry, client.now) for entry in islice(self._log.entries, count)]

    @command(_ADMIN, name="acl|load")
    def load(self, _client: Client) -> Reply:
        """Replaces all users with those of the ACL file, unless it has a mistake."""
        with _as_reply(
            " WARNING: ACL errors detected, no change to the previously active ACL rules was performed"
        ):
            self._sources.load(self._file())
        return OK

    @command(_ADMIN, name="acl|save", tips=ON_EVERY_NODE)
    def save(self, _client: Client) -> Reply:
        """Writes all users to the ACL file."""
        try:
            self._sources.save(self._file())
        except OSError as error:
            raise CommandError(f"ERR There was an error trying to save the ACLs: {error.strerror}") from None
        return OK

    def _file(self) -> Path:
        if self._sources.file is None:
            raise CommandError(
                "ERR This Redis instance is not configured to use an ACL file. "
                "Set aclfile, or keep users in the configuration file with CONFIG REWRITE."
            )
        return self._sources.file


@contextmanager
def _as_reply(ending: str = "") -> Iterator[None]:
    try:
        yield
    except AclError as error:
        raise CommandError(f"ERR {error}{ending}") from None


def _permissions(selector: Selector) -> dict[bytes, Reply]:
    return {
        b"commands": b" ".join(selector.describe_commands()),
        b"keys": b" ".join(selector.describe_keys()),
        b"channels": b" ".join(selector.describe_channels()),
    }


def _log_entry(entry: Entry, now: int) -> Reply:
    return {
        b"count": entry.count,
        b"reason": entry.refusal.reason.encode(),
        b"context": entry.refusal.context.encode(),
        b"object": entry.refusal.subject,
        b"username": entry.refusal.username,
        b"age-seconds": max(now - entry.updated, 0) / 1000,
        b"client-info": entry.client,
        b"entry-id": entry.id,
        b"timestamp-created": entry.created,
        b"timestamp-last-updated": entry.updated,
    }
