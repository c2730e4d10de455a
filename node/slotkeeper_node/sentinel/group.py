"""One primary with its replicas and its other sentinels, as this sentinel knows them."""

from collections.abc import Iterator

from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.instances import DataNode, Instance, Peer, Ties, Vote
from slotkeeper_node.sentinel.messages import PRIMARY, REPLICA
from slotkeeper_node.sentinel.outbox import ALARMING, NOTABLE, Event, RunScript

_MOST_REPLICAS = 1024
_MOST_PEERS = 256


class Group:
    def __init__(self, name: str, address: Address, ties: Ties) -> None:
        self.name = name
        self.ties = ties
        self.context = ties.context
        self.options = ties.options
        self.primary = DataNode(ties, address, PRIMARY)
        self.replicas: list[DataNode] = []
        self.peers: dict[str, Peer] = {}
        self.config_epoch = 0
        """That of the failover that chose the primary. The highest one wins everywhere."""
        self.vote = Vote("", 0)
        self.agreed_down_since: int | None = None

    def __iter__(self) -> Iterator[Instance]:
        return iter([self.primary, *self.replicas, *self.peers.values()])

    @property
    def data_nodes(self) -> list[DataNode]:
        return [self.primary, *self.replicas]

    @property
    def majority(self) -> int:
        return (len(self.peers) + 1) // 2 + 1

    def add_replica(self, address: Address) -> DataNode | None:
        """None if it is known already."""
        same = self.context.names.same
        if len(self.replicas) >= _MOST_REPLICAS or any(
            same(node.address, address) for node in self.data_nodes
        ):
            return None
        self.replicas.append(DataNode(self.ties, address, REPLICA))
        self.context.outbox.save()
        return self.replicas[-1]

    def add_peer(self, address: Address, peer_id: str) -> Peer | None:
        """Takes the place of the peer with that ID, if any."""
        self.remove_peer(peer_id)
        if len(self.peers) >= _MOST_PEERS:
            return None
        self.peers[peer_id] = Peer(self.ties, address, peer_id)
        self.context.outbox.save()
        return self.peers[peer_id]

    def remove_peer(self, peer_id: str) -> None:
        if peer := self.peers.pop(peer_id, None):
            peer.disconnect()
            self.context.outbox.save()

    def move_primary(self, address: Address) -> None:
        """The old primary is counted among the replicas, so that it is demoted when it returns."""
        old = self.primary
        same = self.context.names.same
        self.primary = next((node for node in self.replicas if same(node.address, address)), old)
        if self.primary is old:
            self.primary = DataNode(self.ties, address, PRIMARY)
        self.replicas = [node for node in self.replicas if node is not self.primary] + [old]
        self.agreed_down_since = None
        now = self.context.clock()
        self.primary.forgive_silence(now)
        for node in self.data_nodes:
            # What they reported was measured against the old primary.
            node.role_since = node.follows_since = now
            node.rebooted_at = None
            node.ask_again_soon()
        for peer in self.peers.values():
            peer.forget_opinion()
        for node in self.replicas:
            self.announce("+slave", node, level=NOTABLE)
        self.context.outbox.save()

    def forget_members(self) -> None:
        for instance in self:
            instance.disconnect()
        self.primary = DataNode(self.ties, self.primary.address, PRIMARY)
        self.replicas, self.peers, self.agreed_down_since = [], {}, None
        self.context.outbox.save()

    def raise_epoch(self, epoch: int) -> None:
        if epoch > self.context.epoch:
            self.context.epoch = epoch
            self.context.outbox.save()
            self.announce("+new-epoch", None, epoch)

    def kind_of(self, instance: Instance) -> str:
        return "sentinel" if isinstance(instance, Peer) else PRIMARY if instance is self.primary else REPLICA

    def name_of(self, instance: Instance) -> str:
        if isinstance(instance, Peer):
            return instance.id
        return self.name if instance is self.primary else str(self.context.names.announced(instance.address))

    def announce(self, event: str, subject: Instance | None, *details: object, level: int = ALARMING) -> None:
        announced = self.context.names.announced
        words: list[object] = []
        if subject:
            words += [self.kind_of(subject), self.name_of(subject), *announced(subject.address)]
        if subject and subject is not self.primary:
            words += ["@", self.name, *announced(self.primary.address)]
        text = " ".join(map(str, [*words, *details]))
        self.context.outbox.effects.append(Event(event, text, level))
        if level == ALARMING:
            self.run_script(self.options.notification_script, event, text)

    def tell_clients(self, role: str, successor: Address) -> None:
        """Runs the client-reconfig-script. `role` is leader or observer."""
        old, new = map(self.context.names.announced, (self.primary.address, successor))
        self.run_script(self.options.client_reconfig_script, self.name, role, "start", *old, *new)

    def run_script(self, path: str, *args: object) -> None:
        if path:
            self.context.outbox.effects.append(RunScript((path, *map(str, args))))
