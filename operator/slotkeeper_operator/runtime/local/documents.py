"""Reading a manifest file: one RedisCluster, and the Secrets that it names."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from slotkeeper_operator.runtime.local.folder import Secrets
from slotkeeper_operator.runtime.local.yaml_text import load_documents
from slotkeeper_operator.spec import KIND, Manifest, ManifestError, Spec, parse_manifest
from slotkeeper_operator.spec.pod_fields import check_pod_fields

_LARGEST_FILE = 1024 * 1024
_FILE_NAME = r"[A-Za-z0-9][-._A-Za-z0-9]{0,252}"


def read_manifest(path: Path) -> tuple[Manifest, Secrets]:
    try:
        with path.open("rb") as file:
            text = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ManifestError(f"{path}: {error.strerror}") from None
    if len(text) > _LARGEST_FILE:
        raise ManifestError(f"{path}: is larger than 1 MiB")
    documents = load_documents(text, str(path))
    try:
        return _parse(documents)
    except ManifestError as error:
        raise ManifestError(f"{path}: {error}") from None


def _parse(documents: list[Any]) -> tuple[Manifest, Secrets]:
    if not all(isinstance(document, dict) for document in documents):
        raise ManifestError("each document must be a mapping with apiVersion, kind and metadata")
    secrets = dict(_secret(document) for document in documents if document.get("kind") == "Secret")
    others = [document for document in documents if document.get("kind") != "Secret"]
    if len(others) != 1:
        raise ManifestError(f"must hold one {KIND} and nothing else but Secrets")
    manifest = parse_manifest(_without_blank_fields(others[0]))
    check_pod_fields(manifest.spec)
    return manifest, secrets


def _without_blank_fields(document: dict[str, Any]) -> dict[str, Any]:
    """Kubernetes takes `config:`, with all below it commented out, as if it were not there."""
    if not isinstance(spec := document.get("spec"), dict):
        return document
    known = {field.alias for field in Spec.model_fields.values()}
    return document | {
        "spec": {name: spec[name] for name in spec if spec[name] is not None or name not in known}
    }


def _secret(document: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    try:
        name = document["metadata"]["name"]
        encoded = document.get("data", {})
        values = {key: base64.b64decode(value, validate=True).decode() for key, value in encoded.items()}
        values |= document.get("stringData", {})
        sound = all(re.fullmatch(_FILE_NAME, word) for word in (name, *values))
    except (AttributeError, LookupError, TypeError, ValueError):
        sound = False
    if not (sound and all(isinstance(value, str) for value in values.values())):
        raise ManifestError("a Secret needs metadata.name, and base64 in data or strings in stringData")
    return name, values
