"""Changing options, users, addresses and certificates on running nodes."""

import asyncio
import re
import ssl
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from slotkeeper_operator.act.context import Context, together
from slotkeeper_operator.members import Address
from slotkeeper_operator.picture import Node
from slotkeeper_operator.spec import Engine
from slotkeeper_operator.spec.credentials import REPLICATION_USER, SENTINEL_USER
from slotkeeper_operator.spec.options import LIVE_DEFAULTS
from slotkeeper_operator.spec.settings import STAMP_USER, USER_MARK, Settings, patterns
from slotkeeper_operator.steps import Announce, Configure
from slotkeeper_operator.wire import Command, NodeError

_ANNOUNCED = "cluster-announce-external"


class NotYetError(NodeError):
    """Nothing is wrong, but the step has to be tried again later."""


async def configure(context: Context, step: Configure) -> None:
    """Every node accepts a new secret before any uses it. A node that fails drops out; the rest go on."""
    nodes = [context.node(name) for name in step.nodes]
    failures: list[BaseException] = []
    stages: list[Callable[[Context, Node], Awaitable[None]]] = [_accept, _use, _reload_certificate, _stamp]
    for stage in stages:
        outcomes = await asyncio.gather(*(stage(context, node) for node in nodes), return_exceptions=True)
        failures += filter(None, outcomes)
        nodes = [node for node, failure in zip(nodes, outcomes, strict=True) if failure is None]
    if failures:
        raise failures[0]


async def admit_replicas(context: Context) -> None:
    """The one part of `configure` that repairs need, for as long as the spec is refused."""
    topology = context.topology
    command = _set_user(REPLICATION_USER, topology.settings.users()[REPLICATION_USER])
    for node in topology.nodes.values():
        if not (node.stamp or _is_sentinel(context, node)) and topology.may_feed(node):
            with suppress(NodeError):
                await context.wire.call(node.address, *command)


async def announce(context: Context, step: Announce) -> None:
    async def tell(name: str, address: Address | None) -> None:
        change = _config_set({_ANNOUNCED: " ".join(map(str, address or ()))})
        # No shared file can hold it, so a restarted node takes it from its nodes.conf.
        await context.wire.pipeline(context.node(name).address, [change, ("CLUSTER", "SAVECONFIG")])

    await together(tell(name, address) for name, address in step.addresses)


async def set_options(context: Context, node: Node) -> None:
    """Sets the manifest's options, and returns those that it no longer has to their defaults."""
    settings = context.topology.settings
    wanted = settings.live_options
    dropped = {name: LIVE_DEFAULTS[name] for name in node.stamped_options if name in LIVE_DEFAULTS}
    if "external-port" in node.stamped_options and "external-port" not in wanted:
        dropped |= {"external-port": "0", _ANNOUNCED: ""}
    # Until the final stamp, the node shows that it is neither as it was nor as it should be.
    marks = [*dropped, *wanted, *_user_marks(node), *settings.user_marks]
    unfinished = _set_user(STAMP_USER, ("off", *patterns(marks)))
    own = settings.slotkeeper_tuning if node.engine is Engine.SLOTKEEPER else {}
    await context.wire.pipeline(node.address, [unfinished, _config_set(dropped | wanted | own)])


async def _accept(context: Context, node: Node) -> None:
    settings, sentinel = context.topology.settings, _is_sentinel(context, node)
    commands = _remove_users(settings, node) + await _turn_users_off(context, node)
    commands += [_set_user(name, rules) for name, rules in settings.users(sentinel=sentinel).items()]
    if node.engine is Engine.SLOTKEEPER and (secrets := settings.slotkeeper_options.get("cluster-secret")):
        _, current = await context.wire.call(node.address, "CONFIG", "GET", "cluster-secret")
        both = dict.fromkeys([*current.decode().split()[:1], *secrets.split()])
        if current:
            commands.append(_config_set({"cluster-secret": " ".join(both)}))
    await context.wire.pipeline(node.address, commands)


def _remove_users(settings: Settings, node: Node) -> list[Command]:
    """That disconnects them. New ones are marked before they exist."""
    gone = [mark.removeprefix(USER_MARK) for mark in _user_marks(node) if mark not in settings.user_marks]
    commands: list[Command] = []
    if gone or settings.declared_users:
        commands.append(("ACL", "SETUSER", STAMP_USER, "resetpass", *patterns(settings.user_marks)))
    if gone:
        commands.append(("ACL", "DELUSER", *gone))
    return commands


async def _turn_users_off(context: Context, node: Node) -> list[Command]:
    """Only those that are on: every client counts as `default` until it has logged in."""
    commands: list[Command] = []
    for name, rules in context.topology.settings.declared_users.items():
        found = None if rules.enabled else await context.wire.call(node.address, "ACL", "GETUSER", name)
        if found and b"on" in found[found.index(b"flags") + 1]:
            commands += [("ACL", "SETUSER", name, "off"), ("CLIENT", "KILL", "USER", name)]
    return commands


def _user_marks(node: Node) -> list[str]:
    return [mark for mark in node.stamped_options if mark.startswith(USER_MARK)]


async def _use(context: Context, node: Node) -> None:
    settings = context.topology.settings
    if not _is_sentinel(context, node):
        await set_options(context, node)
        own = settings.slotkeeper_options if node.engine is Engine.SLOTKEEPER else {}
        await context.wire.call(node.address, *_config_set(settings.replication_login | own))
        return
    password = settings.credentials.derived(SENTINEL_USER)[0]
    commands: list[Command] = [("SENTINEL", "CONFIG", "SET", "sentinel-pass", password)]
    if node.watch:
        commands.append(("SENTINEL", "SET", context.cluster_name, *flatten(settings.watch_options)))
    await context.wire.pipeline(node.address, commands)


async def _reload_certificate(context: Context, node: Node) -> None:
    """A mounted Secret changes up to a minute late, so what counts is the certificate being served."""
    certificate = context.topology.settings.credentials.certificate
    if certificate is None or _is_sentinel(context, node):
        return
    _, path = await context.wire.call(node.address, "CONFIG", "GET", "tls-cert-file")
    await context.wire.call(node.address, "CONFIG", "SET", "tls-cert-file", path)
    leaf = re.search(f"{ssl.PEM_HEADER}.*?{ssl.PEM_FOOTER}", certificate.chain, re.DOTALL)
    if leaf is None:
        raise NodeError("tls.crt holds no certificate")
    try:
        served = await context.wire.served_certificate(node.address)
    except NodeError as error:
        raise NodeError(f"{node.name} serves a certificate that ca.crt does not vouch for: {error}") from None
    if served != ssl.PEM_cert_to_DER_cert(leaf[0]):
        raise NotYetError(f"the new certificate to reach {node.name}")


async def _stamp(context: Context, node: Node) -> None:
    commands = [_set_user(STAMP_USER, context.topology.settings.stamp)]
    if _is_sentinel(context, node):
        commands.append(("SENTINEL", "FLUSHCONFIG"))
    await context.wire.pipeline(node.address, commands)


def flatten(options: Mapping[str, str]) -> list[str]:
    return [word for pair in options.items() for word in pair]


def _is_sentinel(context: Context, node: Node) -> bool:
    return context.topology.members[node.name].shard is None


def _set_user(name: str, rules: tuple[str, ...]) -> Command:
    return "ACL", "SETUSER", name, "reset", *rules


def _config_set(options: Mapping[str, str]) -> Command:
    return "CONFIG", "SET", *flatten(options)
