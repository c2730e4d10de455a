"""The shape of `resources` and `podTemplate`.

The CRD holds a manifest on Kubernetes to it. A local cluster has no pods, but refuses the same mistakes.
"""

import re
from typing import Any

from slotkeeper_operator.spec.manifest import ManifestError, unknown_field
from slotkeeper_operator.spec.model import Spec

_Schema = dict[str, Any]

QUANTITY_PATTERN = r"^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[mkMGTPE]|[eE][0-9]+)?$"

_STRINGS = {"type": "object", "additionalProperties": {"type": "string"}}
_QUANTITIES = {
    "type": "object",
    "additionalProperties": {"x-kubernetes-int-or-string": True, "pattern": QUANTITY_PATTERN},
}

RESOURCES: _Schema = {"limits": _QUANTITIES, "requests": _QUANTITIES}
POD_TEMPLATE: _Schema = {
    "metadata": {"type": "object", "properties": {"labels": _STRINGS, "annotations": _STRINGS}},
    "spec": {"type": "object", "x-kubernetes-preserve-unknown-fields": True},
}


def check_pod_fields(spec: Spec) -> None:
    _check_fields("spec.resources", spec.resources, RESOURCES)
    _check_fields("spec.podTemplate", spec.pod_template, POD_TEMPLATE)


def _check_fields(path: str, fields: dict[str, Any], schemas: _Schema) -> None:
    for name, value in fields.items():
        if name not in schemas:
            raise ManifestError(unknown_field(f"{path}.{name}", list(schemas)))
        if value is not None:
            _check(f"{path}.{name}", value, schemas[name])


def _check(path: str, value: object, schema: _Schema) -> None:
    if "pattern" in schema:
        if not (
            type(value) in (int, float) or (isinstance(value, str) and re.fullmatch(schema["pattern"], value))
        ):
            raise ManifestError(f"{path}: should be a quantity, such as 2, 500m or 1Gi")
    elif schema["type"] == "string":
        if not isinstance(value, str):
            raise ManifestError(f"{path}: should be a string")
    elif not isinstance(value, dict):
        raise ManifestError(f"{path}: should be a mapping")
    elif each := schema.get("additionalProperties"):
        _check_fields(path, value, dict.fromkeys(value, each))
    elif "properties" in schema:
        _check_fields(path, value, schema["properties"])
