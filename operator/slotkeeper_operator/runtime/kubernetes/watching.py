"""kopf's part: it watches, and tells the fleet what has changed.

There are only event handlers. They add no finalizer, so a RedisCluster can be deleted with the operator gone.
"""

import itertools
from typing import Any, cast

import kopf

from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.api import Api
from slotkeeper_operator.runtime.kubernetes.fleet import Fleet
from slotkeeper_operator.runtime.kubernetes.kinds import Kind, Object

_PARTS = (
    kinds.POD,
    kinds.CLAIM,
    kinds.STATEFUL_SET,
    kinds.SERVICE,
    kinds.DISRUPTION_BUDGET,
    kinds.NETWORK_POLICY,
    kinds.JOB,
)


def settings() -> kopf.OperatorSettings:
    chosen = kopf.OperatorSettings()
    chosen.posting.enabled = False
    # Scanning for namespaces and CRDs takes rights over the whole cluster.
    chosen.scanning.disabled = True
    # A watch can hang in silence.
    chosen.watching.server_timeout = 300
    chosen.watching.client_timeout = 330
    chosen.watching.connect_timeout = 10
    chosen.watching.reconnect_backoff = 1
    chosen.networking.connect_timeout = 10
    chosen.networking.request_timeout = 60
    # Pick up within seconds of the API server's return, however long it was away.
    chosen.networking.error_backoffs = itertools.repeat(2)
    for kind in _PARTS:
        chosen.watching.label_selectors[kind.group, kind.version, kind.plural] = names.CLUSTER_LABEL
    return chosen


def registry(api: Api, fleet: Fleet) -> kopf.OperatorRegistry:
    handlers = kopf.OperatorRegistry()

    @kopf.on.login(registry=handlers)
    async def login(**_: Any) -> kopf.ConnectionInfo:
        return await _connection(api.configuration)

    def watch(kind: Kind) -> None:
        @kopf.on.event(kind.group, kind.version, kind.plural, id=kind.plural, registry=handlers)
        async def changed(event: kopf.RawEvent, **_: Any) -> None:
            seen = cast(Object, event["object"])
            if kind is kinds.REDIS_CLUSTER:
                fleet.health.heard_of(seen)
                fleet.cluster_changed(seen, deleted=event["type"] == "DELETED")
            elif kind is kinds.REDIS_BACKUP:
                fleet.backup_changed(seen)
            else:
                fleet.part_changed(kind, seen)

    for kind in (kinds.REDIS_CLUSTER, kinds.REDIS_BACKUP, *_PARTS):
        watch(kind)
    return handlers


async def _connection(configuration: Any) -> kopf.ConnectionInfo:
    """kopf signs in as the rest of the operator does, and asks again when its token has expired."""
    header = await configuration.get_api_key_with_prefix("BearerToken")
    return kopf.ConnectionInfo(
        server=configuration.host,
        ca_path=configuration.ssl_ca_cert,
        insecure=not configuration.verify_ssl,
        token=header.split()[-1] if header else None,
        certificate_path=configuration.cert_file,
        private_key_path=configuration.key_file,
    )
