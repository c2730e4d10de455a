"""Wires up Sentinel."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from random import Random

from slotkeeper_node.commands.info import Fields
from slotkeeper_node.commands.sentinel.changes import SentinelChanges, check_script
from slotkeeper_node.commands.sentinel.host import CRASH_POINTS
from slotkeeper_node.commands.sentinel.queries import SentinelQueries
from slotkeeper_node.config.options.network import PORT
from slotkeeper_node.config.options.security import REQUIREPASS
from slotkeeper_node.config.options.tls import TLS_PORT, TLS_REPLICATION
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.sentinel import directives
from slotkeeper_node.sentinel.context import Context
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.sentinel.driver import Driver
from slotkeeper_node.server.sentinel.resolver import Resolver
from slotkeeper_node.tls import Tls

log = logging.getLogger(__name__)

_USUAL_PORT = 26_379
_FIRST_LOOKUP_SECONDS = 2


def install_sentinel(parts: CommonParts, tls: Tls, broker: Broker) -> None:
    settings, resolver = parts.settings, Resolver()
    if not settings.is_set(PORT):
        settings.set(PORT, _USUAL_PORT)
    sentinel = _load(settings, resolver)
    driver = Driver(sentinel, settings, resolver, tls, broker, parts.lifecycle.spawn)
    parts.commands.register(SentinelQueries(sentinel, driver), SentinelChanges(sentinel, driver, settings))
    parts.commands.rename(b"quit", b"")  # Redis 7.0's sentinel has none.
    parts.info.add("sentinel", partial(_describe, sentinel, driver))

    async def start() -> None:
        log.info("Sentinel ID is %s", sentinel.context.my_id)
        groups = [monitor.group for monitor in sentinel.monitors.values()]
        with suppress(TimeoutError):
            lookups = asyncio.gather(
                *(resolver.resolve(each.address.host) for group in groups for each in group)
            )
            await asyncio.wait_for(lookups, _FIRST_LOOKUP_SECONDS)
        for group in groups:
            group.announce("+monitor", group.primary, "quorum", group.options.quorum)
        sentinel.context.outbox.save()
        await driver.save()
        parts.lifecycle.spawn(driver.run())

    async def stop(_request: object) -> None:
        await driver.save()

    parts.lifecycle.on_start.append(start)
    parts.lifecycle.on_shutdown.append(stop)


def _load(settings: Settings, resolver: Resolver) -> Sentinel:
    port = (settings[TLS_REPLICATION] and settings[TLS_PORT]) or settings[PORT]
    context = Context(
        lambda: int(HOST.clock.monotonic() * 1000),
        Random(HOST.entropy(32)),
        resolver.look_up,
        port,
        settings[REQUIREPASS],
    )
    sentinel = Sentinel(context)
    directives.load(sentinel, settings.directives["sentinel"])
    for monitor in sentinel.monitors.values():
        check_script("notification-script", monitor.group.options.notification_script)
        check_script("client-reconfig-script", monitor.group.options.client_reconfig_script)
    return sentinel


def _describe(sentinel: Sentinel, driver: Driver) -> Fields:
    context = sentinel.context
    fields: dict[str, object] = {
        "sentinel_masters": len(sentinel.monitors),
        "sentinel_tilt": context.tilted_at is not None,
        "sentinel_tilt_since_seconds": -1
        if context.tilted_at is None
        else (context.clock() - context.tilted_at) // 1000,
        "sentinel_running_scripts": driver.scripts.running,
        "sentinel_scripts_queue_length": len(driver.scripts),
        "sentinel_simulate_failure_flags": sum(
            1 << bit for bit, event in enumerate(CRASH_POINTS.values()) if event in driver.fatal_events
        ),
    }
    for number, monitor in enumerate(sentinel.monitors.values()):
        group = monitor.group
        host, port = context.names.announced(group.primary.address)
        fields[f"master{number}"] = {
            "name": group.name,
            "status": _status(group),
            "address": f"{host}:{port}",
            "slaves": len(group.replicas),
            "sentinels": len(group.peers) + 1,
        }
    return fields


def _status(group: Group) -> str:
    if group.agreed_down_since is not None:
        return "odown"
    return "sdown" if group.primary.is_down else "ok"
