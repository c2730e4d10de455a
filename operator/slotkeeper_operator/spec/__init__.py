"""The manifest's model, and the node configuration that follows from it."""

from slotkeeper_operator.spec.backups import BackupPlace, Place
from slotkeeper_operator.spec.manifest import (
    API_VERSION,
    KIND,
    Manifest,
    ManifestError,
    check_change,
    parse_manifest,
)
from slotkeeper_operator.spec.model import (
    Durability,
    Engine,
    Mode,
    OnDataLoss,
    SecretReference,
    Spec,
    Storage,
)

__all__ = [
    "API_VERSION",
    "KIND",
    "BackupPlace",
    "Durability",
    "Engine",
    "Manifest",
    "ManifestError",
    "Mode",
    "OnDataLoss",
    "Place",
    "SecretReference",
    "Spec",
    "Storage",
    "check_change",
    "parse_manifest",
]
