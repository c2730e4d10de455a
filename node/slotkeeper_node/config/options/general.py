"""The process: where it works, how it logs and how it stops."""

import errno
import os
from pathlib import Path

from slotkeeper_node.config.kinds import INT_MAX, Choice, Flag, Integer, Kind, Text, Words
from slotkeeper_node.config.option import ConfigError, Option
from slotkeeper_node.host import HOST


class Folder(Kind[Path]):
    def parse(self, text: str) -> Path:
        return self.update(Path(), text)

    def update(self, current: Path, text: str) -> Path:
        try:
            if not text:
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
            HOST.disk.close(HOST.disk.open(current / text, os.O_DIRECTORY))
        except (OSError, ValueError) as error:
            raise ConfigError(getattr(error, "strerror", error)) from None
        return (current / text).resolve()

    def render(self, value: Path) -> str:
        return str(value.resolve())


class Frequency(Integer):
    def parse(self, text: str) -> int:
        return min(max(super().parse(text), 1), 500)


class ShutdownFlags(Words):
    """SHUTDOWN's own modifiers. `default` is none of them."""

    _choice = Choice("default", "save", "nosave", "now", "force")

    def parse(self, text: str) -> tuple[str, ...]:
        # Valkey's `failover` asks for what `cluster-handover-on-shutdown` does.
        given = {self._choice.parse(word) for word in text.split(" ") if word.lower() != "failover"}
        if {"save", "nosave"} <= given:
            raise ConfigError("shutdown options SAVE and NOSAVE can't be used simultaneously")
        return tuple(flag for flag in self._choice.choices[1:] if flag in given)

    def render(self, value: tuple[str, ...]) -> str:
        return " ".join(value) or "default"


DIR = Option(
    "dir",
    Folder(),
    Path(),
    "The working directory, which holds the data files.",
    protected=True,
    deny_loading=True,
)
DATABASES = Option(
    "databases", Integer(1, INT_MAX), 16, "How many databases SELECT can reach.", mutable=False
)
HZ = Option("hz", Frequency(0, INT_MAX), 10, "Background passes a second, held between 1 and 500.")
ACTIVE_EXPIRE_EFFORT = Option(
    "active-expire-effort",
    Integer(1, 10),
    1,
    "How much of each background pass may go to removing expired keys.",
)

LOGLEVEL = Option(
    "loglevel",
    Choice("debug", "verbose", "notice", "warning", "nothing"),
    "notice",
    "The least that is logged.",
)
LOGFILE = Option("logfile", Text(), "", "The log's file. Empty means standard output.", mutable=False)
SYSLOG_ENABLED = Option("syslog-enabled", Flag(), False, "Log to syslog as well.", mutable=False)
SYSLOG_IDENT = Option("syslog-ident", Text(), "redis", "The program name in syslog.", mutable=False)
SYSLOG_FACILITY = Option(
    "syslog-facility",
    Choice("user", *(f"local{number}" for number in range(8))),
    "local0",
    "The syslog facility.",
    mutable=False,
)
CRASH_LOG_ENABLED = Option("crash-log-enabled", Flag(), True, "Log a Python traceback on a fatal signal.")

DAEMONIZE = Option("daemonize", Flag(), False, "Detach from the terminal.", mutable=False)
PIDFILE = Option(
    "pidfile", Text(), "", "A file that holds the process ID while the node runs.", mutable=False
)
SUPERVISED = Option(
    "supervised",
    Choice("upstart", "systemd", "auto", "no"),
    "no",
    "Tell this init system when the node is ready.",
    mutable=False,
)

SHUTDOWN_TIMEOUT = Option(
    "shutdown-timeout", Integer(0, INT_MAX), 10, "Seconds that a shutdown waits for replicas to catch up."
)
SHUTDOWN_ON_SIGINT: Option[tuple[str, ...]] = Option(
    "shutdown-on-sigint", ShutdownFlags(), (), "The SHUTDOWN modifiers that SIGINT uses."
)
SHUTDOWN_ON_SIGTERM: Option[tuple[str, ...]] = Option(
    "shutdown-on-sigterm", ShutdownFlags(), (), "The SHUTDOWN modifiers that SIGTERM uses."
)

ENABLE_DEBUG_COMMAND = Option(
    "enable-debug-command",
    Choice("no", "yes", "local"),
    "no",
    "Which connections may run DEBUG.",
    mutable=False,
)
ENABLE_PROTECTED_CONFIGS = Option(
    "enable-protected-configs",
    Choice("no", "yes", "local"),
    "no",
    "Which connections may change the options that say where files are written.",
    mutable=False,
)
