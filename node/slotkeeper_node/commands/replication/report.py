"""What INFO and ROLE say about replication."""

import re
from math import inf

from slotkeeper_node.commands.info import Fields, Info
from slotkeeper_node.commands.replication.failover import Failover
from slotkeeper_node.config.options.replication import (
    MIN_REPLICAS_MAX_LAG,
    MIN_REPLICAS_TO_WRITE,
    REPL_BACKLOG_SIZE,
    REPLICA_ANNOUNCED,
    REPLICA_PRIORITY,
    REPLICA_READ_ONLY,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.host import HOST
from slotkeeper_node.monitoring.rates import Rates
from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.replication.feeding import Feeding
from slotkeeper_node.replication.following import Following
from slotkeeper_node.replication.history import NO_ID
from slotkeeper_node.replication.link import Link, Transfer
from slotkeeper_node.replication.replicas import Phase
from slotkeeper_node.replication.role import Role

_LONGEST_PROBLEM = 300
_STATES = {Phase.QUEUED: "wait_bgsave", Phase.TRANSFER: "send_bulk"}


class Report:
    def __init__(
        self,
        settings: Settings,
        info: Info,
        role: Role,
        feeding: Feeding,
        following: Following,
        failover: Failover,
    ) -> None:
        self._settings = settings
        self._role = role
        self._feeding = feeding
        self._following = following
        self._failover = failover
        self.rates = Rates(lambda: (following.bytes_received, role.replicas.bytes_sent))
        info.add("replication", self._section)
        info.add("stats", self._statistics)
        info.add("memory", self._memory)
        info.on_reset.append(self._reset)

    @command("noscript loading stale fast @admin @dangerous")
    def role(self, client: Client) -> Reply:
        """Says whether this node is a primary or a replica, and how far its stream has come."""
        offset = self._role.stream.offset
        if link := self._role.link:
            host, port = link.address
            return [b"slave", as_bytes(host), port, link.state.encode(), offset if link.up else -1]
        online = (replica for replica in self._role.replicas if replica.online)
        rows = [[as_bytes(each.host), b"%d" % each.port, b"%d" % each.acknowledged] for each in online]
        return [b"master", offset, rows]

    def _section(self) -> Fields:
        link = self._role.link
        return {
            "role": "slave" if link else "master",
            **(self._of_link(link) if link else {}),
            **self._of_replicas(),
            "master_failover_state": self._failover.state,
            **self._of_history(),
            "position": str(self._role.position),
            **self._role.durability.fields(),
        }

    def _of_link(self, link: Link) -> Fields:
        offset, silence = self._role.stream.offset, link.down_for()
        fields: dict[str, object] = {
            "master_host": link.address.host,
            "master_port": link.address.port,
            "master_link_status": "up" if link.up else "down",
            "master_last_io_seconds_ago": int(silence) if link.up else -1,
            "master_sync_in_progress": link.download is not None,
            "slave_read_repl_offset": offset + link.unapplied_size,
            "slave_repl_offset": offset,
        }
        if link.download:
            fields.update(_of_download(link.download))
        if not link.up:
            fields["master_link_down_since_seconds"] = int(silence) if silence < inf else -1
        if link.problem:
            # Part of it may be the primary's own text. Clients would split a value at an equals sign.
            fields["master_link_problem"] = re.sub(r"[^ -<>-~]", " ", link.problem[:_LONGEST_PROBLEM])
        return fields | {
            "slave_priority": self._settings[REPLICA_PRIORITY],
            "slave_read_only": self._settings[REPLICA_READ_ONLY],
            "replica_announced": self._settings[REPLICA_ANNOUNCED],
        }

    def _of_replicas(self) -> Fields:
        replicas = self._role.replicas
        fields: dict[str, object] = {"connected_slaves": len(replicas)}
        if self._settings[MIN_REPLICAS_TO_WRITE] and self._settings[MIN_REPLICAS_MAX_LAG]:
            fields["min_slaves_good_slaves"] = replicas.count_keeping_up()
        for number, replica in enumerate(replicas):
            fields[f"slave{number}"] = {
                "ip": replica.host,
                "port": replica.port,
                "state": _STATES.get(replica.phase, "online"),
                "offset": replica.acknowledged,
                "lag": replicas.lag(replica),
            }
        return fields

    def _of_history(self) -> Fields:
        stream = self._role.stream
        offset, previous, backlog = stream.offset, stream.history.previous, stream.history.backlog
        return {
            "master_replid": stream.history.id,
            "master_replid2": previous.id if previous else NO_ID,
            "master_repl_offset": offset,
            "second_repl_offset": previous.offset + 1 if previous else -1,
            "repl_backlog_active": backlog is not None,
            "repl_backlog_size": self._settings[REPL_BACKLOG_SIZE],
            "repl_backlog_first_byte_offset": 0 if backlog is None else backlog.start + 1,
            "repl_backlog_histlen": len(backlog or ()),
        }

    def _memory(self) -> Fields:
        backlog = len(self._role.stream.history.backlog or ())
        unsent = sum(replica.kept_size + replica.connection.output_size for replica in self._role.replicas)
        return {"mem_replication_backlog": backlog, "mem_total_replication_buffers": backlog + unsent}

    def _statistics(self) -> Fields:
        received, sent = self.rates.per_second()
        return {
            **{
                name: self._feeding.counts[name]
                for name in ("sync_full", "sync_partial_ok", "sync_partial_err")
            },
            "total_net_repl_input_bytes": self._following.bytes_received,
            "total_net_repl_output_bytes": self._role.replicas.bytes_sent,
            "instantaneous_input_repl_kbps": received / 1024,
            "instantaneous_output_repl_kbps": sent / 1024,
        }

    def _reset(self) -> None:
        self._feeding.counts.clear()
        self._following.bytes_received = self._role.replicas.bytes_sent = 0
        self.rates.restart()


def _of_download(download: Transfer) -> Fields:
    size = max(download.size, 0)
    return {
        "master_sync_total_bytes": size,
        "master_sync_read_bytes": download.received,
        "master_sync_left_bytes": size - download.received,
        "master_sync_perc": 100 * download.received / size if size else 0.0,
        "master_sync_last_io_seconds_ago": int(HOST.clock.monotonic() - download.heard_at),
    }
