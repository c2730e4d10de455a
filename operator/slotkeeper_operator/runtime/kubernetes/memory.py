"""Fitting a node into its container's memory limit."""

import re
from collections.abc import Iterable
from dataclasses import replace

from slotkeeper_operator.runtime import Event
from slotkeeper_operator.runtime.kubernetes.growth import quantity
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.pod import CONTAINER, merged
from slotkeeper_operator.spec import Manifest, Spec
from slotkeeper_operator.spec.pod_fields import QUANTITY_PATTERN

_MEBIBYTE = 1024 * 1024
#: For the interpreter, and the small processes that a node starts.
_FIXED = 64 * _MEBIBYTE
_LEAST_MAXMEMORY = 8 * _MEBIBYTE
_BUFFER_LIMITS = "client-output-buffer-limit"
_REPLICA_BUFFER = range(16 * _MEBIBYTE, 256 * _MEBIBYTE)
_BACKLOG = range(_MEBIBYTE, 16 * _MEBIBYTE)


def tightest_limit(spec: Spec, pods: Iterable[Object]) -> int | None:
    """Options reach a pod at once and a larger limit only with a roll, so the pods' own limits count too."""
    generated = {"spec": {"containers": [{"name": CONTAINER, "resources": spec.resources}]}}
    limits = (_limit(part) for pod in (merged(generated, spec.pod_template), *pods) for part in _around(pod))
    return min(filter(None, limits), default=None)


def fitted(manifest: Manifest, limit: int) -> Manifest:
    """Half of the room is for keys. The rest is for a snapshot, a full sync and the clients' buffers."""
    room = max(limit - _FIXED, 2 * _LEAST_MAXMEMORY)
    options = {
        "maxmemory": str(room // 2),
        "repl-backlog-size": str(_clamped(room // 16, _BACKLOG)),
        _BUFFER_LIMITS: f"replica {_clamped(room // 4, _REPLICA_BUFFER)} 0 0",
    }
    spec = manifest.spec
    config = options | spec.config
    # One option holds the limits of every class of client.
    if not re.search(r"(?i)replica|slave", config[_BUFFER_LIMITS]):
        config[_BUFFER_LIMITS] = f"{options[_BUFFER_LIMITS]} {config[_BUFFER_LIMITS]}"
    return replace(manifest, spec=spec.model_copy(update={"config": config}))


def warning(advised: Manifest) -> Event:
    size = int(advised.spec.config["maxmemory"]) // _MEBIBYTE
    message = f"the pods have a memory limit and no maxmemory, so a full node is killed. {size}mb would fit"
    return Event("NoMaxmemory", message, warning=True)


def _clamped(size: int, bounds: range) -> int:
    return min(max(size, bounds.start), bounds.stop)


def _around(pod: Object) -> list[Object]:
    """The node's container and its pod, as either may have a limit. The API server refuses a wrong shape."""
    match pod:
        case {"spec": {"containers": list(containers)}}:
            return [
                pod["spec"],
                *(c for c in containers if isinstance(c, dict) and c.get("name") == CONTAINER),
            ]
    return []


def _limit(part: Object) -> int | None:
    """No pod will have a limit that is under its request, so no key should be evicted for one."""
    limit = _memory(part, "limits")
    return limit if limit >= _memory(part, "requests") else None


def _memory(part: Object, kind: str) -> int:
    match part:
        case {"resources": dict(resources)} if isinstance(amounts := resources.get(kind), dict):
            size = str(amounts.get("memory"))
            return int(quantity(size)) if re.fullmatch(QUANTITY_PATTERN, size) else 0
    return 0
