"""What a runtime tells the process that takes a backup or restores one. It names secrets, and holds none."""

from slotkeeper_operator.members import Address
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.spec.options import LIVE_DEFAULTS
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import Section

WORKER = "slotkeeper_operator.backup.worker"
ORDER_VARIABLE = "SLOTKEEPER_ORDER"
#: The worker's exit status when it has written down why it failed.
FAILED = 3
#: In seconds.
LONGEST_BACKUP = 12 * 3600


class Order(Section):
    name: str
    restores: bool
    url: str
    keep: int | None = None

    cluster: str
    #: The cluster's name with its namespace or folder.
    origin: str
    #: Unique to the cluster, even among those of one origin.
    owner: str
    mode: Mode
    appendfsync: str
    shows_certificate: bool

    #: Where the nodes are found: under this DNS name, or else in this local cluster's folder.
    service: Address | None = None
    folder: str | None = None
    #: The file with the cluster's internal keys, and the folders of its TLS Secret and the store's.
    keys: str
    tls: str | None = None
    login: str | None = None
    success_file: str
    failure_file: str


def facts(cluster: str, settings: Settings) -> dict[str, object]:
    """The fields that are the same in every runtime."""
    return {
        "cluster": cluster,
        "mode": settings.spec.mode,
        "appendfsync": settings.live_options.get("appendfsync", LIVE_DEFAULTS["appendfsync"]),
        "shows_certificate": settings.live_options.get("tls-auth-clients") == "yes",
    }
