"""Turning a RedisCluster document into a checked manifest, or into one line that says what is wrong."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from slotkeeper_operator.spec.backups import BackupPlace, Place
from slotkeeper_operator.spec.external import External
from slotkeeper_operator.spec.model import SecretReference, Section, Spec, Storage
from slotkeeper_operator.spec.users import User

API_VERSION = "slotkeeper.dev/v1"
KIND = "RedisCluster"
# Short enough for NAME-sentinel plus the hash that Kubernetes appends in a 63-character label.
NAME_PATTERN = r"^[a-z]([-a-z0-9]{0,38}[a-z0-9])?$"

_SECTIONS: dict[str, type[Section]] = {
    "storage": Storage,
    "auth": SecretReference,
    "users": User,
    "tls": SecretReference,
    "external": External,
    "backup": BackupPlace,
    "restore": Place,
}


class ManifestError(Exception):
    """A manifest that cannot be run. The message names the field."""

    def __init__(self, message: str, generation: int = 0) -> None:
        super().__init__(message)
        self.generation = generation


@dataclass(frozen=True)
class Manifest:
    name: str
    spec: Spec
    generation: int = 1

    def document(self) -> dict[str, Any]:
        """What `parse_manifest` reads back as this manifest."""
        return {
            "apiVersion": API_VERSION,
            "kind": KIND,
            "metadata": {"name": self.name, "generation": self.generation},
            "spec": self.spec.model_dump(mode="json", by_alias=True, exclude_unset=True),
        }


def parse_manifest(document: Mapping[str, Any]) -> Manifest:
    for key, expected in (("apiVersion", API_VERSION), ("kind", KIND)):
        if document.get(key) != expected:
            raise ManifestError(f"{key}: must be {expected}")
    if unknown := document.keys() - {"apiVersion", "kind", "metadata", "spec", "status"}:
        raise ManifestError(f"{min(map(str, unknown))}: unknown field")
    metadata = document.get("metadata")
    if not isinstance(metadata, Mapping) or "name" not in metadata:
        raise ManifestError("metadata.name: is required")
    name, generation = metadata["name"], metadata.get("generation", 1)
    if not isinstance(generation, int):
        raise ManifestError("metadata.generation: must be an integer")
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        rule = "must be at most 40 lower-case letters, digits and hyphens, and start with a letter"
        raise ManifestError(f"metadata.name: {rule}", generation)
    fields = document.get("spec")
    try:
        return Manifest(name, Spec.model_validate({} if fields is None else fields), generation)
    except ValidationError as error:
        raise ManifestError("; ".join(map(_explain, error.errors())), generation) from None


def check_change(old: Manifest, new: Manifest) -> None:
    """Refuses what a running cluster cannot be taken through."""
    if old.name != new.name:
        raise ManifestError(f"metadata.name: the cluster is named {old.name} and cannot be renamed")
    if old.spec.mode is not new.spec.mode:
        raise ManifestError(f"spec.mode: is fixed once created, and this cluster's is {old.spec.mode}")
    if (old.spec.tls is None) != (new.spec.tls is None):
        raise ManifestError("spec.tls: cannot be turned on or off once the cluster is created")


def unknown_field(path: str, known: list[str]) -> str:
    guesses = difflib.get_close_matches(path.rpartition(".")[2], known, n=1)
    return f"{path}: unknown field" + (f" (did you mean {guesses[0]}?)" if guesses else "")


def _explain(error: Mapping[str, Any]) -> str:
    location = [str(part) for part in error["loc"]]
    path = ".".join(["spec", *location])
    if error["type"] == "extra_forbidden":
        known = [field.alias or "" for field in _SECTIONS.get(location[0], Spec).model_fields.values()]
        return unknown_field(path, known)
    if error["type"] in ("model_type", "dict_type"):
        return f"{path}: should be a mapping"
    return f"{path}: {error['msg'].removeprefix('Value error, ').removeprefix('Input ')}"
