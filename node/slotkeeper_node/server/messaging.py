"""Wires up what the node pushes to clients: publications, keyspace events and invalidations."""

from slotkeeper_node.commands.client_tracking import TrackingCommands
from slotkeeper_node.commands.pubsub import PubSubCommands, guard_subscriber
from slotkeeper_node.config.options.monitoring import NOTIFY_KEYSPACE_EVENTS, TRACKING_TABLE_MAX_KEYS
from slotkeeper_node.dispatch.flags import Mark, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.pubsub.notifications import Notifications
from slotkeeper_node.pubsub.tracking import Tracking
from slotkeeper_node.server.common_parts import CommonParts


def install_pubsub(parts: CommonParts) -> Broker:
    broker = Broker()
    parts.commands.register(PubSubCommands(broker, clustered=parts.mode == "cluster"))
    parts.dispatcher.add_guard(Guard(Stage.SUBSCRIBED, guard_subscriber, clients=Mark.SUBSCRIBED))
    parts.settings.watch(
        NOTIFY_KEYSPACE_EVENTS, Notifications(broker, parts.journal, parts.store.access).select
    )
    parts.info.add("stats", broker.statistics)
    return broker


def install_tracking(parts: CommonParts) -> Tracking:
    tracking = Tracking(parts.dispatcher, parts.clients)
    parts.commands.register(TrackingCommands(tracking, parts.clients))
    parts.settings.watch(TRACKING_TABLE_MAX_KEYS, lambda limit: setattr(tracking, "max_keys", limit))
    parts.ticker.every(0, tracking.trim)
    parts.info.add("clients", lambda: {"tracking_clients": len(tracking.interests)})
    parts.info.add("stats", tracking.statistics)
    return tracking
