"""How a member is named to a client."""

from slotkeeper_node.cluster.member import Member
from slotkeeper_node.config.options.cluster import CLUSTER_PREFERRED_ENDPOINT_TYPE
from slotkeeper_node.config.options.tls import TLS_CLUSTER, TLS_PORT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.dispatch.outbox import Sender


def is_outsider(client: Client) -> bool:
    return client.has(Mark.EXTERNAL)


def can_reach(client: Client, member: Member) -> bool:
    return not is_outsider(client) or member.way_in is not None


class Endpoints:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @property
    def preferred(self) -> str:
        return self._settings[CLUSTER_PREFERRED_ENDPOINT_TYPE]

    @property
    def tls(self) -> bool:
        return self._settings[TLS_CLUSTER]

    @property
    def external_tls(self) -> bool:
        return bool(self._settings[TLS_PORT])

    def place(self, member: Member, client: Client) -> str:
        """As a redirect gives it, for a member that the client can reach."""
        if is_outsider(client):
            return str(member.way_in)
        return f"{self.host(member)}:{self.port(member, client)}"

    def host(self, member: Member) -> str:
        if self.preferred == "hostname":
            return member.hostname or "?"
        return member.address.ip if self.preferred == "ip" and not member.lost else ""

    def wants_plain_port(self, client: Client) -> bool:
        return self.tls and isinstance(client, Sender) and not client.transport.get_extra_info("ssl_object")

    def port(self, member: Member, client: Client) -> int:
        address = member.address
        if member.lost:
            return 0
        return address.plain_port if address.plain_port and self.wants_plain_port(client) else address.port
