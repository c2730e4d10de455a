"""Reading a manifest file: one RedisCluster, and the Secrets that it names."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from slotkeeper_operator.runtime.local.folder import Secrets
from slotkeeper_operator.spec import KIND, Manifest, ManifestError, parse_manifest

_LARGEST_FILE = 1024 * 1024
_FILE_NAME = r"[A-Za-z0-9][-._A-Za-z0-9]{0,252}"


def read_manifest(path: Path) -> tuple[Manifest, Secrets]:
    try:
        with path.open("rb") as file:
            text = file.read(_LARGEST_FILE + 1)
        if len(text) > _LARGEST_FILE:
            raise ManifestError("is larger than 1 MiB")
        return _parse([document for document in yaml.safe_load_all(text) if document is not None])
    except OSError as error:
        raise ManifestError(f"{path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        # Not str(error): it quotes the line, which may be a password.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ManifestError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise ManifestError(f"{path}: not valid YAML") from None
    except ManifestError as error:
        raise ManifestError(f"{path}: {error}") from None


def _parse(documents: list[Any]) -> tuple[Manifest, Secrets]:
    if not all(isinstance(document, dict) for document in documents):
        raise ManifestError("each document must be a mapping with apiVersion, kind and metadata")
    secrets = dict(_secret(document) for document in documents if document.get("kind") == "Secret")
    others = [document for document in documents if document.get("kind") != "Secret"]
    if len(others) != 1:
        raise ManifestError(f"must hold one {KIND} and nothing else but Secrets")
    return parse_manifest(others[0]), secrets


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
