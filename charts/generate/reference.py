"""docs/manifest.md."""

import json
from collections.abc import Iterator

from charts.generate import NOTICE, crd
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.spec import options

_PAGE = """\
<!-- {notice} -->
# Manifest reference

```yaml
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata: {{name: demo}}   # at most 40 lower-case letters, digits and hyphens
spec: {{shards: 3}}
```

The same manifest serves `kubectl apply` and `slotkeeper up`.
[manifests/examples](../manifests/examples) has more.

## spec

| Field | Type | Default | Meaning |
|---|---|---|---|
{spec}

## Rules across fields

Kubernetes refuses a manifest that breaks one of these.

| Field | Rule |
|---|---|
{rules}

## Options that `config` cannot set

{owned}.

## Options that change with no restart

{live}.

## status

`keys` and `lag` are not stored on Kubernetes: `kubectl slotkeeper status` gets them from the operator.

| Field | Type | Meaning |
|---|---|---|
{status}
"""


def page() -> str:
    spec = crd.spec_schema()
    return _PAGE.format(
        notice=NOTICE,
        spec="\n".join(_row(path, _type(f), _default(f), f["description"]) for path, f in _fields(spec)),
        rules="\n".join(_row(r["fieldPath"][1:], r["message"]) for r in spec["x-kubernetes-validations"]),
        owned=", ".join(f"`{name}`" for name in sorted(options.OWNED)),
        live=", ".join(f"`{name}`" for name in sorted(options.LIVE_DEFAULTS)),
        status="\n".join(_row(path, _type(f), f["description"]) for path, f in _fields(crd.status_schema())),
    )


def _fields(schema: Object, prefix: str = "") -> Iterator[tuple[str, Object]]:
    for name, field in schema.get("properties", {}).items():
        if "description" in field:
            yield prefix + name, field
            yield from _fields(field, f"{prefix}{name}.")
            yield from _fields(field.get("items", {}), f"{prefix}{name}[].")


def _row(path: str, *cells: str) -> str:
    return f"| `{path}` | {' | '.join(cells)} |"


def _type(field: Object) -> str:
    if "enum" in field:
        return ", ".join(f"`{value}`" for value in field["enum"])
    if "maximum" in field:
        return f"{field['minimum']} to {field['maximum']}"
    return str(field["type"])


def _default(field: Object) -> str:
    default = field.get("default", {})
    return "" if default == {} else "`" + json.dumps(default).strip('"') + "`"
