"""What the Service of a cluster with one primary does on Kubernetes, for a local cluster."""

from slotkeeper_operator.runtime.kubernetes.report import role_labels
from tests.support.forwarder import Forwarder


class Service(Forwarder):
    """New connections go to the member that the operator has labelled. Open ones stay where they are."""

    def __init__(self, cluster):
        super().__init__(None)
        self._cluster = cluster
        self._labels = {}

    def target(self):
        self._labels = role_labels(self._cluster.folder.status(), self._labels)
        for member, role in self._labels.items():
            if role == "primary":
                return self._cluster.address(member).port
        raise ConnectionRefusedError("the Service has no endpoint")
