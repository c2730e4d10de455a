"""Assembles a node. The order is that of dependence, and shutdown runs through it backwards."""

from functools import partial

from slotkeeper_node.config.options.cluster import CLUSTER_ENABLED
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.server.basics import install_basics, open_listeners
from slotkeeper_node.server.busy.pulse_links import install_pulse_links
from slotkeeper_node.server.cluster import install_cluster
from slotkeeper_node.server.collections import install_collections
from slotkeeper_node.server.core import Core, build_core
from slotkeeper_node.server.persistence import install_persistence
from slotkeeper_node.server.replication import install_replication
from slotkeeper_node.server.replication.migration import install_migration
from slotkeeper_node.server.scripting import install_scripting
from slotkeeper_node.server.services import finish_services, install_services


def assemble(settings: Settings) -> Core:
    """Needs a running event loop. Raises ConfigError or StartupError."""
    core = build_core(settings, _mode(settings))
    install_basics(core)
    services = install_services(core)
    if core.mode == "sentinel":
        # Imported here, so that other nodes start sooner.
        from slotkeeper_node.server.sentinel import install_sentinel

        install_sentinel(core, services)
    else:
        install_collections(core)
        persistence = install_persistence(core, install_scripting(core))
        persistence.on_forked.append(partial(services.timing.latency.record, "fork"))
        replication = install_replication(core, services, persistence)
        install_cluster(core, services, replication, install_migration(core, replication, services.tls))
    if core.mode == "standalone":
        install_pulse_links(core)
    finish_services(core, services)
    open_listeners(core)
    return core


def _mode(settings: Settings) -> str:
    if settings.sentinel_mode:
        return "sentinel"
    return "cluster" if settings[CLUSTER_ENABLED] else "standalone"
