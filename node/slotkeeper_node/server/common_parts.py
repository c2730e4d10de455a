"""The parts that every kind of node has. Only wiring sees this bundle: a part is given what it needs."""

from collections.abc import Callable
from dataclasses import dataclass, field

from slotkeeper_node.commands.debug import Debug
from slotkeeper_node.commands.info import Info
from slotkeeper_node.config.options.general import DATABASES
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.clients import Clients
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.host import HOST
from slotkeeper_node.reclaiming.expiry import Expiry
from slotkeeper_node.reclaiming.memory import MemoryLimit
from slotkeeper_node.server.lifecycle import Lifecycle
from slotkeeper_node.server.scheduler import LoopScheduler
from slotkeeper_node.server.ticker import Ticker
from slotkeeper_node.store.store import Store


@dataclass(frozen=True)
class CommonParts:
    mode: str
    """standalone, cluster or sentinel."""
    settings: Settings
    store: Store
    journal: Journal
    commands: CommandTable
    dispatcher: Dispatcher
    outbox: Outbox
    clients: Clients
    pauses: Pauses
    expiry: Expiry
    memory: MemoryLimit
    ticker: Ticker
    scheduler: Scheduler = field(default_factory=LoopScheduler)
    lifecycle: Lifecycle = field(default_factory=Lifecycle)
    info: Info = field(default_factory=Info)
    debug: Debug = field(default_factory=Debug)
    on_flushall: list[Callable[[], None]] = field(default_factory=list)
    run_id: str = field(default_factory=lambda: HOST.entropy(20).hex())


def build_common_parts(settings: Settings, mode: str) -> CommonParts:
    store = Store(settings[DATABASES] if mode == "standalone" else 1, by_slot=mode == "cluster")
    journal = Journal(store.access)
    commands = CommandTable(only=Flag.SENTINEL if mode == "sentinel" else None)
    dispatcher = Dispatcher(commands, journal)
    outbox = Outbox(journal)
    return CommonParts(
        mode,
        settings,
        store,
        journal,
        commands,
        dispatcher,
        outbox,
        Clients(settings, dispatcher, outbox, store.databases[0]),
        Pauses(dispatcher, store.access),
        Expiry(settings, store, journal),
        MemoryLimit(settings, store, dispatcher),
        Ticker(settings, dispatcher),
    )
