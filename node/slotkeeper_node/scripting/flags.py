"""What a script declares about itself, on its first line or as it registers a function."""

from enum import Flag, auto

from slotkeeper_node.config.words import split_words
from slotkeeper_node.dispatch.flags import Flag as CommandFlag
from slotkeeper_node.protocol.errors import CommandError, as_text


class ScriptFlag(Flag):
    NO_WRITES = auto()
    ALLOW_OOM = auto()
    ALLOW_STALE = auto()
    NO_CLUSTER = auto()
    ALLOW_CROSS_SLOT_KEYS = auto()


FLAGS_BY_NAME = {
    name.lower().replace("_", "-").encode(): flag for name, flag in ScriptFlag.__members__.items()
}

_DECLARABLE = CommandFlag.WRITE | CommandFlag.DENYOOM | CommandFlag.STALE | CommandFlag.MAY_REPLICATE


class Traits:
    """A script's flags, worked out once for its calls. A script with no `#!` line declares none at all."""

    def __init__(self, flags: ScriptFlag | None) -> None:
        self.declared = flags is not None
        self.flags = flags = flags or ScriptFlag(0)
        self.read_only = ScriptFlag.NO_WRITES in flags
        self.allows_oom = ScriptFlag.ALLOW_OOM in flags
        self.allows_stale = ScriptFlag.ALLOW_STALE in flags
        self.refuses_cluster = ScriptFlag.NO_CLUSTER in flags
        self.crosses_slots = not self.declared or ScriptFlag.ALLOW_CROSS_SLOT_KEYS in flags

        added = CommandFlag.STALE if self.allows_stale else CommandFlag(0)
        if not self.read_only:
            added |= CommandFlag.WRITE if self.allows_oom else CommandFlag.WRITE | CommandFlag.DENYOOM
        # Without a declaration, writes are judged one by one as the script makes them.
        self._kept = ~int(_DECLARABLE if self.declared else CommandFlag.STALE)
        self._added = int(added) if self.declared else 0

    def request_flags(self, command_flags: int) -> int:
        """The flags by which a request to run the script is admitted."""
        return command_flags & self._kept | self._added


UNDECLARED = Traits(None)


def split_shebang(source: bytes) -> tuple[list[bytes], bytes]:
    """The words of the first line, and the rest with its line numbers intact. ValueError if malformed."""
    end = source.index(b"\n")
    return split_words(source[:end]), source[end:]


def parse_script(source: bytes) -> tuple[Traits, bytes]:
    if not source.startswith(b"#!"):
        return UNDECLARED, source
    try:
        (engine, *options), body = split_shebang(source)
    except ValueError:
        problem = "Invalid engine in script shebang" if b"\n" in source else "Invalid script shebang"
        raise CommandError(f"ERR {problem}") from None
    if engine != b"#!lua":
        raise CommandError(f"ERR Unexpected engine in script shebang: {as_text(engine)}")
    flags = ScriptFlag(0)
    for option in options:
        if not option.startswith(b"flags="):
            raise CommandError(f"ERR Unknown lua shebang option: {as_text(option)}")
        names = option.removeprefix(b"flags=")
        for name in names.split(b",") if names else ():
            if name not in FLAGS_BY_NAME:
                raise CommandError(f"ERR Unexpected flag in script shebang: {as_text(name)}")
            flags |= FLAGS_BY_NAME[name]
    return Traits(flags), body
