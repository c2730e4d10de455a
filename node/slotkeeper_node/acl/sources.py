"""Where users are kept between runs: `requirepass`, `user` lines in redis.conf, or an ACL file."""

from pathlib import Path

from slotkeeper_node.acl.directory import DEFAULT, AclError, Definition, Directory, parse_acl_file
from slotkeeper_node.acl.selector import Selector
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.options.security import ACL_PUBSUB_DEFAULT, ACLFILE, REQUIREPASS
from slotkeeper_node.config.rewrite import replace_file
from slotkeeper_node.config.settings import Directive, Settings
from slotkeeper_node.config.source import read_lines
from slotkeeper_node.config.words import as_bytes, as_text


class UserSources:
    def __init__(self, users: Directory, settings: Settings) -> None:
        self._users = users
        self._settings = settings
        self.file: Path | None = settings[DIR] / settings[ACLFILE] if settings[ACLFILE] else None

    def start(self) -> None:
        """Loads the configured users. Raises ConfigError."""
        settings = self._settings
        lines = settings.directives["user"]
        if self.file and lines:
            raise lines[0].error("declare users either here or in the aclfile, not in both")
        settings.watch(ACL_PUBSUB_DEFAULT, self._set_default_channels)
        settings.watch(REQUIREPASS, self._set_password)
        try:
            if self.file:
                self.load(self.file)
            else:
                self._replace(_definitions(lines))
                settings.line_sources["user"] = self._as_config_lines
        except AclError as error:
            raise ConfigError(error) from None

    def load(self, file: Path) -> None:
        try:
            lines = read_lines(file)
        except ConfigError as error:
            raise AclError(f"Error loading ACLs, {error}.") from None
        self._replace(parse_acl_file(lines, str(file)))

    def save(self, file: Path) -> None:
        replace_file(file.resolve(), b"".join(line + b"\n" for line in self._users.describe()))

    def _replace(self, definitions: list[Definition]) -> None:
        # Redis would drop requirepass here and leave the default user open to all.
        default = [b"on", b"~*", b"&*", b"+@all", *_password_rules(self._settings[REQUIREPASS])]
        if not any(words[0] == DEFAULT for _, words in definitions):
            definitions.append(Definition("the default user", [DEFAULT, *default]))
        self._users.replace_all(definitions)

    def _set_password(self, password: str) -> None:
        self._users.set_user(DEFAULT, _password_rules(password))

    def _set_default_channels(self, rule: str) -> None:
        self._users.blank_selector = Selector(channels=(b"*",) if rule == "allchannels" else ())

    def _as_config_lines(self) -> list[list[str]]:
        return [[as_text(word) for word in (user.name, *user.profile.describe())] for user in self._users]


def _definitions(lines: list[Directive]) -> list[Definition]:
    """The last file to define a user wins: CONFIG REWRITE repeats the users of included files."""
    last_source = {line.args[0]: line.source for line in lines}
    return [
        Definition(line.origin, list(map(as_bytes, line.args)))
        for line in lines
        if line.source == last_source[line.args[0]]
    ]


def _password_rules(password: str) -> list[bytes]:
    return [b"resetpass", b">" + as_bytes(password)] if password else [b"nopass"]
