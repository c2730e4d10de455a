"""The CLUSTER subcommands that only look."""

from slotkeeper_node.cluster import codec, nodes_file
from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.bridge.endpoints import can_reach, is_outsider
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.commands.cluster.host import Host, enabled
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import Reply, Verbatim
from slotkeeper_node.store.slots import key_slot

_VARIES = "nondeterministic_output"


class ClusterReports:
    def __init__(self, cluster: Host | None) -> None:
        self._optional = cluster

    @property
    def _cluster(self) -> Host:
        return enabled(self._optional)

    def _member(self, node_id: bytes) -> Member:
        if member := self._cluster.core.view.members.get(as_text(node_id)):
            return member
        raise CommandError(f"ERR Unknown node {as_text(node_id)}")

    def _lines(self, client: Client, members: list[Member]) -> list[bytes]:
        view, plain = self._cluster.core.view, self._cluster.endpoints.wants_plain_port(client)
        if is_outsider(client):
            return [nodes_file.describe_to_outsider(view, member).encode() for member in members]
        return [nodes_file.describe(view, member, plain_port=plain).encode() for member in members]

    def _offset(self, member: Member) -> int:
        core = self._cluster.core
        return core.env.data.offset if member is core.view.myself else member.offset

    @command("stale", name="cluster|myid")
    def my_id(self, client: Client) -> Reply:
        """Gives this node's ID."""
        return self._cluster.core.view.myself.id.encode()

    @command("stale", name="cluster|myshardid", tips=_VARIES)
    def my_shard_id(self, client: Client) -> Reply:
        """Gives the ID that this node shares with the other members of its shard."""
        return self._cluster.core.view.myself.shard_id.encode()

    @command("stale", name="cluster|keyslot")
    def key_slot(self, client: Client, key: bytes) -> Reply:
        """Gives the slot of a key."""
        enabled(self._optional)
        return key_slot(key)

    @command("stale", name="cluster|countkeysinslot")
    def count_keys_in_slot(self, client: Client, slot: bytes) -> Reply:
        """Counts the keys that this node holds in a slot."""
        self._cluster.confirm_in_sync(client)
        if not 0 <= (number := parse_integer(slot)) < slot_sets.SLOT_COUNT:
            raise CommandError("ERR Invalid slot")
        deleted = sum(key not in client.db for key in self._cluster.doubts.in_slot(number))
        return client.db.count_in_slot(number) + deleted

    @command("stale", name="cluster|getkeysinslot", tips=_VARIES)
    def get_keys_in_slot(self, client: Client, slot: bytes, count: bytes) -> Reply:
        """Lists keys that this node holds in a slot."""
        self._cluster.confirm_in_sync(client)
        number, most = parse_integer(slot), parse_integer(count)
        if not 0 <= number < slot_sets.SLOT_COUNT or most < 0:
            raise CommandError("ERR Invalid slot or number of keys")
        keys, doubted = client.db.keys_in_slot(number, most), self._cluster.doubts.in_slot(number)
        return [*sorted(doubted), *(key for key in keys if key not in doubted)][:most] if doubted else keys

    @command("admin stale", name="cluster|count-failure-reports", tips=_VARIES)
    def count_failure_reports(self, client: Client, node_id: bytes) -> Reply:
        """Counts the primaries that have lately said that they suspect a node."""
        return self._cluster.core.failure.count_reports(self._member(node_id))

    @command("stale", name="cluster|nodes", tips=_VARIES)
    def nodes(self, client: Client) -> Reply:
        """Describes every member, one to a line."""
        members = list(self._cluster.core.view.members.values())
        return Verbatim(b"\n".join(self._lines(client, members)) + b"\n")

    @command("admin stale", name="cluster|replicas", tips=_VARIES)
    @command("admin stale", name="cluster|slaves", tips=_VARIES)
    def replicas(self, client: Client, node_id: bytes) -> Reply:
        """Describes the replicas of a primary."""
        primary = self._member(node_id)
        if not primary.is_primary:
            raise CommandError("ERR The specified node is not a master")
        return self._lines(client, primary.replicas)

    @command("stale", name="cluster|info", tips=_VARIES)
    def info(self, client: Client) -> Reply:
        """Sums up the state of the cluster."""
        view, bus = self._cluster.core.view, self._cluster.bus
        assigned = view.assigned.bit_count()
        failed = sum(member.slots.bit_count() for member in view.troubled if member.failed)
        suspected = sum(member.slots.bit_count() for member in view.troubled) - failed
        fields = {
            "state": "ok" if view.cluster_ok else "fail",
            "slots_assigned": assigned,
            "slots_ok": assigned - failed - suspected,
            "slots_pfail": suspected,
            "slots_fail": failed,
            "known_nodes": len(view.members),
            "size": len(view.voters),
            "current_epoch": view.current_epoch,
            "my_epoch": view.my_primary.config_epoch,
        }
        for direction, counts in (("sent", bus.sent), ("received", bus.arrived)):
            for kind, count in sorted((+counts).items()):
                fields[f"stats_messages_{codec.TYPE_NAMES[kind]}_{direction}"] = count
            fields[f"stats_messages_{direction}"] = counts.total()
        lines = [f"cluster_{name}:{value}\r\n" for name, value in fields.items()]
        lines.append(f"total_cluster_links_buffer_limit_exceeded:{bus.overflows}\r\n")
        return Verbatim("".join(lines).encode())

    @command("loading stale", name="cluster|slots", tips=_VARIES)
    def slots(self, client: Client) -> Reply:
        """Lists each range of slots with the nodes that serve it."""
        rows: list[tuple[int, int, list[Reply]]] = []
        for primary in self._cluster.core.view.voters:
            if not can_reach(client, primary):
                continue
            readable = [
                replica
                for replica in primary.replicas
                if not replica.failed and self._offset(replica) and can_reach(client, replica)
            ]
            readable.sort(key=lambda replica: replica.id)
            servers = [self._slot_server(client, member) for member in (primary, *readable)]
            rows += [(first, last, servers) for first, last in slot_sets.ranges(primary.slots)]
        return [[first, last, *servers] for first, last, servers in sorted(rows, key=lambda row: row[0])]

    def _slot_server(self, client: Client, member: Member) -> Reply:
        if is_outsider(client) and (way_in := member.way_in):
            return [way_in.host.encode(), way_in.port, member.id.encode(), {}]
        endpoints = self._cluster.endpoints
        names = {}
        if endpoints.preferred != "ip":
            names[b"ip"] = member.address.ip.encode()
        if endpoints.preferred != "hostname" and member.hostname:
            names[b"hostname"] = member.hostname.encode()
        host = None if endpoints.preferred == "unknown-endpoint" else endpoints.host(member).encode()
        return [host, endpoints.port(member, client), member.id.encode(), names]

    @command("loading stale", name="cluster|shards", tips=_VARIES)
    def shards(self, client: Client) -> Reply:
        """Lists each shard with its slots and nodes."""
        members = self._cluster.core.view.members.values()
        return [
            {
                b"slots": [bound for run in slot_sets.ranges(primary.slots) for bound in run],
                b"nodes": [
                    self._shard_node(client, member)
                    for member in (primary, *primary.replicas)
                    if can_reach(client, member)
                ],
            }
            for primary in members
            if primary.is_primary and not primary.handshake and can_reach(client, primary)
        ]

    def _shard_node(self, client: Client, member: Member) -> Reply:
        offset = self._offset(member)
        loading = not member.is_primary and not offset
        fields: dict[bytes, Reply] = {
            b"id": member.id.encode(),
            **self._whereabouts(client, member),
            b"role": b"master" if member.is_primary else b"replica",
            b"replication-offset": offset,
            b"health": b"fail" if member.failed else b"loading" if loading else b"online",
        }
        optional = (b"port", b"tls-port", b"hostname")
        return {name: value for name, value in fields.items() if value or name not in optional}

    def _whereabouts(self, client: Client, member: Member) -> dict[bytes, Reply]:
        endpoints, address = self._cluster.endpoints, member.address
        if is_outsider(client) and (way_in := member.way_in):
            port_field, host = b"tls-port" if endpoints.external_tls else b"port", way_in.host.encode()
            return {port_field: way_in.port, b"ip": host, b"endpoint": host}
        return {
            b"port": address.plain_port if endpoints.tls else address.port,
            b"tls-port": address.port if endpoints.tls else 0,
            b"ip": address.ip.encode(),
            b"endpoint": endpoints.host(member).encode(),
            b"hostname": member.hostname.encode(),
        }

    @command("stale", name="cluster|links", tips=_VARIES)
    def links(self, client: Client) -> Reply:
        """Lists the bus connections to and from each member."""
        links = [
            (link.member.id, link, c) for link, c in self._cluster.bus.connections.items() if link.member
        ]
        return [
            {
                b"direction": b"from" if link.inbound else b"to",
                b"node": member_id.encode(),
                b"create-time": link.created_at,
                b"events": b"rw" if connection.unsent else b"r",
                b"send-buffer-allocated": connection.unsent,
                b"send-buffer-used": connection.unsent,
            }
            for member_id, link, connection in sorted(links, key=lambda row: (row[0], row[1].inbound))
        ]
