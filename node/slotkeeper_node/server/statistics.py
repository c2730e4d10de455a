"""The INFO fields about the parts that every node has."""

import sys
from collections import deque
from itertools import accumulate

from slotkeeper_node import REDIS_VERSION, __version__
from slotkeeper_node.commands.info import Fields, human_size
from slotkeeper_node.config.options.general import HZ
from slotkeeper_node.config.options.memory import MAXMEMORY, MAXMEMORY_POLICY
from slotkeeper_node.config.options.monitoring import LATENCY_TRACKING, LATENCY_TRACKING_INFO_PERCENTILES
from slotkeeper_node.config.options.network import MAXCLIENTS, PORT
from slotkeeper_node.config.options.tls import TLS_PORT
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.host import HOST
from slotkeeper_node.reclaiming.memory import STARTUP_CHARGE
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.store.memory import used_memory

_RATE_SAMPLES = 4


class Statistics:
    def __init__(self, parts: CommonParts) -> None:
        self._parts = parts
        self._started = HOST.clock.monotonic()
        self._peak_memory = 0
        # (time, commands, bytes in, bytes out)
        self._samples: deque[tuple[float, int, int, int]] = deque(maxlen=_RATE_SAMPLES)
        self.sample()
        parts.info.on_reset.append(self._reset)
        sections = {"server": self._server, "clients": self._clients, "stats": self._stats, "cpu": _cpu}
        if parts.mode != "sentinel":
            sections |= {
                "memory": self._memory,
                "modules": dict,
                "commandstats": self._commandstats,
                "errorstats": self._errorstats,
                "latencystats": self._latencystats,
                "cluster": lambda: {"cluster_enabled": parts.mode == "cluster"},
                "keyspace": self._keyspace,
            }
        for name, fields in sections.items():
            parts.info.add(name, fields)

    def sample(self) -> None:
        parts = self._parts
        self._peak_memory = max(self._peak_memory, used_memory())
        totals = (
            parts.dispatcher.commands_processed,
            parts.clients.intake.bytes_received,
            parts.outbox.bytes_sent,
        )
        self._samples.append((HOST.clock.monotonic(), *totals))

    def _reset(self) -> None:
        parts = self._parts
        dispatcher, clients, access = parts.dispatcher, parts.clients, parts.store.access
        dispatcher.commands_processed = dispatcher.errors_replied = 0
        dispatcher.error_counts.clear()
        clients.accepted = clients.rejected = clients.evicted = 0
        clients.intake.bytes_received = clients.intake.reads = 0
        parts.outbox.bytes_sent = parts.outbox.writes = 0
        access.hits = access.misses = parts.expiry.expired_keys = parts.memory.evicted_keys = 0
        for command in parts.commands.with_subcommands():
            command.reset_statistics()
        self._samples.clear()
        self.sample()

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
            "lru_clock": int(HOST.clock.time()) % 2**24,
            "executable": system.executable,
            "config_file": settings.file or "",
            "io_threads_active": 0,
        }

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
        }

    def _memory(self) -> Fields:
        parts = self._parts
        used, resident = used_memory(), HOST.system.resident_size()
        self._peak_memory = max(self._peak_memory, used)
        sizes = {
            "used_memory": used,
            "used_memory_rss": resident,
            "used_memory_peak": self._peak_memory,
            "total_system_memory": HOST.system.total_memory,
            "maxmemory": parts.settings[MAXMEMORY],
        }
        fields: dict[str, object] = {}
        for name, size in sizes.items():
            fields |= {name: size, f"{name}_human": human_size(size)}
        buffers = {True: 0, False: 0}
        for connection in parts.clients.connections():
            buffers[connection.has(Mark.REPLICA)] += connection.input_size + connection.output_size
        return fields | {
            "used_memory_peak_perc": f"{used / self._peak_memory:.2%}",
            "used_memory_overhead": STARTUP_CHARGE,
            "used_memory_startup": STARTUP_CHARGE,
            "used_memory_dataset": used - STARTUP_CHARGE,
            "maxmemory_policy": parts.settings[MAXMEMORY_POLICY],
            "mem_fragmentation_ratio": resident / used,
            "mem_fragmentation_bytes": resident - used,
            "mem_not_counted_for_evict": 0,
            "mem_clients_slaves": buffers[True],
            "mem_clients_normal": buffers[False],
            "mem_allocator": "slabs",
            "lazyfree_pending_objects": parts.store.garbage_count,
        }

    def _stats(self) -> Fields:
        parts = self._parts
        seconds, commands, received, sent = (
            last - first for first, last in zip(self._samples[0], self._samples[-1], strict=True)
        )
        seconds = seconds or 1
        return {
            "total_connections_received": parts.clients.accepted,
            "total_commands_processed": parts.dispatcher.commands_processed,
            "instantaneous_ops_per_sec": int(commands / seconds),
            "total_net_input_bytes": parts.clients.intake.bytes_received,
            "total_net_output_bytes": parts.outbox.bytes_sent,
            "instantaneous_input_kbps": received / seconds / 1024,
            "instantaneous_output_kbps": sent / seconds / 1024,
            "rejected_connections": parts.clients.rejected,
            "expired_keys": parts.expiry.expired_keys,
            "evicted_keys": parts.memory.evicted_keys,
            "evicted_clients": parts.clients.evicted,
            "keyspace_hits": parts.store.access.hits,
            "keyspace_misses": parts.store.access.misses,
            "total_error_replies": parts.dispatcher.errors_replied,
            "total_reads_processed": parts.clients.intake.reads,
            "total_writes_processed": parts.outbox.writes,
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
            f"db{db.index}": {"keys": len(db), "expires": db.volatile_count, "avg_ttl": db.average_ttl()}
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
