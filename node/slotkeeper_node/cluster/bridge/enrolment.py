"""Holds back a member's PSYNC until nodes.conf names it, so that this primary asks it after a restart."""

from typing import cast

from slotkeeper_node.cluster.bridge.nodes_conf import NodesConf
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.member import Member
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.connection import Connection
from slotkeeper_node.dispatch.flags import Flag, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard, Postponed
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.replicas import Replica, Replicas


class Enrolment:
    def __init__(self, core: ClusterCore, saver: NodesConf, replicas: Replicas) -> None:
        self.guard = Guard(Stage.ENROLMENT, self._check, commands=Flag.NO_MULTI)
        self._core = core
        self._saver = saver
        self._replicas = replicas

    def _check(self, client: Client, command: Command, _args: list[bytes]) -> None:
        if command.name != "psync" or client.origin is not Origin.NETWORK:
            return
        members = self._identify(self._replicas.of(cast(Connection, client)))
        saved = [self._core.recovery.expect(member) for member in members]
        # A primary whose disk has failed needs a replica more than ever.
        if not all(saved) and not self._saver.last_error:
            raise Postponed(self._saver.saved())

    def _identify(self, replica: Replica) -> list[Member]:
        """The members that `replica` may be."""
        view = self._core.view
        if replica.node_id:
            if member := view.members.get(replica.node_id):
                return [member]
            if self._core.membership.is_forgotten(replica.node_id):
                return []
            raise CommandError("NOMASTERLINK Can't SYNC before the cluster has introduced us")
        # Redis gives no ID, and may call from another of its host's addresses.
        alike = [
            peer
            for peer in view.peers
            if replica.port == peer.address.port and not (peer.is_slotkeeper or peer.handshake)
        ]
        return [peer for peer in alike if peer.address.ip == replica.host] or alike
