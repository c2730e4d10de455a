"""The INFO fields about the parts that every node has."""

import sys
from itertools import accumulate

from slotkeeper_node import REDIS_VERSION, __version__
from slotkeeper_node.commands.info import Fields, lru_clock
from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.config.options.monitoring import LATENCY_TRACKING, LATENCY_TRACKING_INFO_PERCENTILES
from slotkeeper_node.config.options.network import BIND, MAXCLIENTS, PORT, UNIXSOCKET
from slotkeeper_node.config.options.tls import TLS_PORT
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.host import HOST
from slotkeeper_node.monitoring.rates import Rates
from slotkeeper_node.server.common_parts import CommonParts


class Statistics:
    def __init__(self, parts: CommonParts) -> None:
        self._parts = parts
        self._started = HOST.clock.monotonic()
        self.rates = Rates(self._totals)
        parts.info.on_reset.append(self._reset)
        sections = {"server": self._server, "clients": self._clients, "stats": self._stats, "cpu": _cpu}
        if parts.mode != "sentinel":
            sections |= {
                "modules": dict,
                "commandstats": self._commandstats,
                "errorstats": self._errorstats,
                "latencystats": self._latencystats,
                "cluster": lambda: {"cluster_enabled": parts.mode == "cluster"},
                "keyspace": self._keyspace,
            }
        for name, fields in sections.items():
            parts.info.add(name, fields)

    def _totals(self) -> tuple[int, int, int]:
        parts = self._parts
        return (
            parts.dispatcher.commands_processed,
            parts.clients.intake.bytes_received,
            parts.outbox.bytes_sent,
        )

    def _reset(self) -> None:
        parts = self._parts
        dispatcher, clients, access = parts.dispatcher, parts.clients, parts.store.access
        dispatcher.commands_processed = dispatcher.errors_replied = dispatcher.failed_replays = 0
        dispatcher.error_counts.clear()
        clients.accepted = clients.rejected = clients.evicted = clients.output_overflows = 0
        clients.intake.bytes_received = clients.intake.reads = clients.intake.overflows = 0
        parts.outbox.bytes_sent = parts.outbox.writes = 0
        access.hits = access.misses = parts.store.collected = 0
        parts.expiry.reset_statistics()
        parts.memory.reset_statistics()
        for command in parts.commands.with_subcommands():
            command.reset_statistics()
        self.rates.restart()

    def _server(self) -> Fields:
        settings, system = self._parts.settings, HOST.system
        uptime = int(HOST.clock.monotonic() - self._started)
        return {
            "redis_version": REDIS_VERSION,
            "slotkeeper_version": __version__,
            "redis_git_sha1": "00000000",
            "redis_git_dirty": 0,
            "redis_mode": self._parts.mode,
            "os": system.name,
            "arch_bits": sys.maxsize.bit_length() + 1,
            "multiplexing_api": "libuv",
            "python_version": system.python_version,
            "process_id": system.process_id(),
            "run_id": self._parts.run_id,
            "tcp_port": settings[PORT] or settings[TLS_PORT],
            "server_time_usec": HOST.clock.time_ns() // 1000,
            "uptime_in_seconds": uptime,
            "uptime_in_days": uptime // 86_400,
            "hz": settings[HZ],
            "configured_hz": settings[HZ],
            "lru_clock": lru_clock(HOST.clock.time()),
            "executable": system.executable,
            "config_file": settings.file or "",
            "io_threads_active": 0,
            **self._listeners(),
        }

    def _listeners(self) -> Fields:
        """Numbered as in Redis, by their kind."""
        settings = self._parts.settings
        binds = "".join(f",bind={address}" for address in settings[BIND])
        listeners = (
            settings[PORT] and f"name=tcp{binds},port={settings[PORT]}",
            settings[UNIXSOCKET] and f"name=unix,bind={settings[UNIXSOCKET]}",
            settings[TLS_PORT] and f"name=tls{binds},port={settings[TLS_PORT]}",
        )
        return {f"listener{number}": text for number, text in enumerate(listeners) if text}

    def _clients(self) -> Fields:
        clients = self._parts.clients
        connections = clients.connections()
        return {
            "connected_clients": sum(not client.has(Mark.REPLICA) for client in clients),
            "maxclients": self._parts.settings[MAXCLIENTS],
            "client_recent_max_input_buffer": max((each.input_size for each in connections), default=0),
            "client_recent_max_output_buffer": max((each.output_size for each in connections), default=0),
            "blocked_clients": sum(each.suspension is not None for each in connections),
            "clients_in_timeout_table": sum(bool(block.timeout) for _, block in self._parts.dispatcher.waits),
            "pubsub_clients": sum(each.has(Mark.SUBSCRIBED) for each in connections),
            **self._parts.dispatcher.watches.statistics(),
            **self._parts.dispatcher.waits.statistics(),
        }

    def _stats(self) -> Fields:
        parts = self._parts
        commands, received, sent = self.rates.per_second()
        return {
            "total_connections_received": parts.clients.accepted,
            "total_commands_processed": parts.dispatcher.commands_processed,
            "instantaneous_ops_per_sec": int(commands),
            "total_net_input_bytes": parts.clients.intake.bytes_received,
            "total_net_output_bytes": parts.outbox.bytes_sent,
            "instantaneous_input_kbps": received / 1024,
            "instantaneous_output_kbps": sent / 1024,
            "rejected_connections": parts.clients.rejected,
            **parts.expiry.statistics(),
            **parts.memory.statistics(),
            "evicted_clients": parts.clients.evicted,
            "keyspace_hits": parts.store.access.hits,
            "keyspace_misses": parts.store.access.misses,
            "unexpected_error_replies": parts.dispatcher.failed_replays,
            "total_error_replies": parts.dispatcher.errors_replied,
            "total_reads_processed": parts.clients.intake.reads,
            "total_writes_processed": parts.outbox.writes,
            "client_query_buffer_limit_disconnections": parts.clients.intake.overflows,
            "client_output_buffer_limit_disconnections": parts.clients.output_overflows,
        }

    def _commandstats(self) -> Fields:
        return {
            f"cmdstat_{command.name}": {
                "calls": command.calls,
                "usec": command.nanoseconds // 1000,
                "usec_per_call": command.nanoseconds / 1000 / (command.calls or 1),
                "rejected_calls": command.rejected_calls,
                "failed_calls": command.failed_calls,
            }
            for command in self._parts.commands.with_subcommands()
            if command.calls or command.rejected_calls or command.failed_calls
        }

    def _errorstats(self) -> Fields:
        counts = self._parts.dispatcher.error_counts
        return {f"errorstat_{code}": {"count": counts[code]} for code in sorted(counts)}

    def _latencystats(self) -> Fields:
        settings = self._parts.settings
        return {
            f"latency_percentiles_usec_{command.name}": {
                f"p{percent:g}": f"{_percentile(command, percent):.3f}"
                for percent in settings[LATENCY_TRACKING_INFO_PERCENTILES]
            }
            for command in self._parts.commands.with_subcommands()
            if command.calls and settings[LATENCY_TRACKING]
        }

    def _keyspace(self) -> Fields:
        return {
            f"db{db.index}": {
                "keys": len(db),
                "expires": db.volatile_count,
                "avg_ttl": db.average_ttl(),
                "subexpiry": db.perishable_count,
            }
            for db in self._parts.store.databases
            if len(db)
        }


def _cpu() -> Fields:
    times = HOST.system.processor_times()._asdict()
    return {f"used_cpu_{name}": f"{seconds:.6f}" for name, seconds in times.items()}


def _percentile(command: Command, percent: float) -> int:
    """In microseconds, rounded up to a power of two."""
    wanted = max(command.calls * percent / 100, 1)
    return 1 << next(bucket for bucket, calls in enumerate(accumulate(command.histogram)) if calls >= wanted)
