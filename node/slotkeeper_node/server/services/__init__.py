"""Wires up configuration, security, messaging and introspection."""

from dataclasses import dataclass

from slotkeeper_node.commands.client_tracking import TrackingCommands
from slotkeeper_node.commands.pubsub import PubSubCommands, guard_subscriber
from slotkeeper_node.config.options.monitoring import NOTIFY_KEYSPACE_EVENTS, TRACKING_TABLE_MAX_KEYS
from slotkeeper_node.config.options.tls import TLS_PORT
from slotkeeper_node.dispatch.flags import Mark, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.monitoring.feed import MonitorFeed
from slotkeeper_node.monitoring.timing import Timing
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.pubsub.notifications import Notifications
from slotkeeper_node.pubsub.tracking import Tracking
from slotkeeper_node.server.core import Core
from slotkeeper_node.server.listeners import Listener
from slotkeeper_node.server.services.introspection import install_introspection, open_metrics_port
from slotkeeper_node.server.services.security import install_security
from slotkeeper_node.tls import Tls

_CERTIFICATE_CHECK_SECONDS = 1


@dataclass(frozen=True)
class Services:
    tls: Tls
    pubsub: Broker
    tracking: Tracking
    monitors: MonitorFeed
    timing: Timing


def install_services(core: Core) -> Services:
    """What the other parts of the node build on."""
    tls = Tls(core.settings)
    core.ticker.every(_CERTIFICATE_CHECK_SECONDS, tls.reload_if_changed)
    services = Services(
        tls,
        _install_pubsub(core),
        _install_tracking(core),
        MonitorFeed(core.dispatcher),
        Timing(core.settings, core.dispatcher),
    )
    install_introspection(core, services.monitors, services.timing)
    return services


def finish_services(core: Core, services: Services) -> None:
    """What has to wait until every command is registered."""
    install_security(core, services.pubsub, services.tracking, services.monitors)
    open_metrics_port(core, services.timing)
    listener = Listener(core.settings, core.clients.new_connection)
    core.lifecycle.on_exit.callback(listener.close)
    core.settings.watch(TLS_PORT, lambda port: listener.listen(port, services.tls.for_clients))


def _install_pubsub(core: Core) -> Broker:
    broker = Broker()
    core.commands.register(PubSubCommands(broker))
    core.dispatcher.add_guard(Guard(Stage.SUBSCRIBED, guard_subscriber, clients=Mark.SUBSCRIBED))
    core.settings.watch(NOTIFY_KEYSPACE_EVENTS, Notifications(broker, core.journal, core.store.access).select)
    core.info.add("stats", broker.statistics)
    return broker


def _install_tracking(core: Core) -> Tracking:
    tracking = Tracking(core.dispatcher, core.clients)
    core.commands.register(TrackingCommands(tracking, core.clients))
    core.settings.watch(TRACKING_TABLE_MAX_KEYS, lambda limit: setattr(tracking, "max_keys", limit))
    core.ticker.every(0, tracking.trim)
    core.info.add("clients", lambda: {"tracking_clients": len(tracking.interests)})
    core.info.add("stats", tracking.statistics)
    return tracking
