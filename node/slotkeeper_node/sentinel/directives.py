"""The `sentinel` lines of the configuration file, which hold both the settings and the state."""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from slotkeeper_node.config.kinds import Integer
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.settings import Directive
from slotkeeper_node.config.source import parse_line
from slotkeeper_node.config.words import as_bytes, join_words
from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import Vote
from slotkeeper_node.sentinel.monitor import Monitor
from slotkeeper_node.sentinel.options import (
    GLOBAL_SETTINGS,
    PRIMARY_ALIASES,
    PRIMARY_SETTINGS,
    Options,
    PrimaryOptions,
    Timings,
)

_NUMBER = Integer()
_PORT = re.compile(r"\d{1,5}", re.ASCII)
_QUORUM = re.compile(r"[1-9]\d{0,18}", re.ASCII)
_ID = re.compile(r"\w{40}", re.ASCII)
# A name stands between commas in a hello, and between spaces in an event.
_NAME = re.compile(r"[^\s,\x00-\x1f]{1,512}")
_FIRST = (*GLOBAL_SETTINGS, "myid", "current-epoch")
_UNKNOWN = "Unrecognized sentinel configuration statement."


def load(sentinel: Sentinel, directives: Iterable[Directive]) -> None:
    """Lines can come in any order. Raises ConfigError."""

    def phase(directive: Directive) -> int:
        word = directive.args[0].lower()
        return 0 if word in _FIRST else 1 if word == "monitor" else 2

    for directive in sorted(directives, key=phase):
        try:
            _apply(sentinel, _keyword(directive.args[0]), directive.args[1:])
        except ConfigError as error:
            raise directive.error(f"sentinel {directive.args[0]}: {error}") from None


def start_monitoring(sentinel: Sentinel, name: str, host: str, port: str, quorum: str) -> Monitor:
    if not _QUORUM.fullmatch(quorum):
        raise ConfigError("Quorum must be 1 or greater.")
    address = _address(sentinel, host, port)
    if name in sentinel.monitors:
        raise ConfigError("Duplicate master name.")
    if not _NAME.fullmatch(name):
        raise ConfigError("A master name must have 1 to 512 characters, and no comma or space.")
    return sentinel.add(name, address, int(quorum))


def _apply(sentinel: Sentinel, word: str, args: tuple[str, ...]) -> None:
    context = sentinel.context
    match word, *args:
        case _, value if word in GLOBAL_SETTINGS:
            GLOBAL_SETTINGS[word].assign(context.options, value)
        case "myid", my_id:
            if not _ID.fullmatch(my_id):
                raise ConfigError("Malformed Sentinel id in myid option.")
            context.my_id = my_id
        case "current-epoch", epoch:
            context.epoch = max(context.epoch, _NUMBER.parse(epoch))
        case "monitor", name, host, port, quorum:
            start_monitoring(sentinel, name, host, port, quorum)
        case _, name, _, *_ if word != "monitor":
            if name not in sentinel.monitors:
                raise ConfigError("No such master with specified name.")
            _apply_to_group(sentinel, sentinel.monitors[name].group, word, args[1:])
        case _:
            raise ConfigError(_UNKNOWN)


def _apply_to_group(sentinel: Sentinel, group: Group, word: str, args: tuple[str, ...]) -> None:
    context = sentinel.context
    match word, *args:
        case _, value if word in PRIMARY_SETTINGS:
            PRIMARY_SETTINGS[word].assign(group.options, value)
        case "config-epoch", epoch:
            group.config_epoch = _NUMBER.parse(epoch)
        case "leader-epoch", epoch:
            group.vote = Vote("", _NUMBER.parse(epoch))
        case "known-replica" | "known-slave", host, port:
            group.add_replica(_address(sentinel, host, port))
        case "known-sentinel", host, port, peer_id:
            group.add_peer(_address(sentinel, host, port), peer_id)
        case "known-sentinel", _, _:
            pass  # Old files give no ID. The peer is found again by its hellos.
        case "can-failover", allowed:
            if allowed.lower() != "yes":
                raise ConfigError("Every sentinel may lead a failover: remove this line.")
        case "rename-command", command, new_name:
            if command.upper() in group.ties.renamed:
                raise ConfigError("Same command renamed multiple times with rename-command.")
            group.ties.renamed[command.upper()] = new_name
        case _:
            raise ConfigError(_UNKNOWN)
    context.epoch = max(context.epoch, group.config_epoch, group.vote.epoch)


def _address(sentinel: Sentinel, host: str, port: str) -> Address:
    if not _PORT.fullmatch(port) or int(port) > 65_535:
        raise ConfigError("Invalid port number.")
    if not sentinel.context.names.is_usable(host):
        raise ConfigError("Can't resolve instance hostname. Names need `sentinel resolve-hostnames yes`.")
    return Address(host, int(port))


def update_lines(lines: list[bytes], wanted: list[list[str]]) -> list[bytes]:
    """A file's lines with `wanted` as its `sentinel` lines. Each keeps its place, beside its comment."""
    waiting: defaultdict[tuple[str, ...], deque[bytes]] = defaultdict(deque)
    for words in wanted:
        waiting[_subject(words)].append(join_words([as_bytes(word) for word in ("sentinel", *words)]))
    updated = []
    for line in lines:
        directive = None
        with suppress(ConfigError):
            directive = parse_line(line, "")
        if directive is None or directive.name != "sentinel" or not directive.args:
            updated.append(line)
        elif queue := waiting.get(_subject(directive.args)):
            updated.append(queue.popleft())
    return updated + [line for queue in waiting.values() for line in queue]


def _subject(words: Sequence[str]) -> tuple[str, ...]:
    word = _keyword(words[0])
    return (word,) if word in _FIRST else (word, *words[1:2])


def _keyword(word: str) -> str:
    return PRIMARY_ALIASES.get(word.lower(), word.lower())


def dump(sentinel: Sentinel) -> list[list[str]]:
    """The words after `sentinel` on each line."""
    context = sentinel.context
    lines: list[tuple[object, ...]] = [("myid", context.my_id), ("current-epoch", context.epoch)]
    for word, setting in GLOBAL_SETTINGS.items():
        if setting.show(context.options) != setting.show(Options()):
            lines.append((word, setting.show(context.options)))
    for monitor in sentinel.monitors.values():
        lines += [(word, monitor.group.name, *values) for word, *values in _group_lines(monitor)]
    return [[str(word) for word in line] for line in lines]


def _group_lines(monitor: Monitor) -> Iterator[tuple[object, ...]]:
    group, timings = monitor.group, Timings()
    usual = PrimaryOptions(group.options.quorum, timings.default_down_after, timings.default_failover_timeout)
    yield "monitor", *monitor.address, group.options.quorum
    for word, setting in PRIMARY_SETTINGS.items():
        if setting.show(group.options) != setting.show(usual):
            yield word, setting.show(group.options)
    yield "config-epoch", group.config_epoch
    yield "leader-epoch", group.vote.epoch
    yield from (
        ("known-replica", *node.address) for node in group.data_nodes if node.address != monitor.address
    )
    yield from (("known-sentinel", *peer.address, peer.id) for peer in group.peers.values())
    yield from (("rename-command", *names) for names in group.ties.renamed.items())
