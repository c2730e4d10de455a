"""`slotkeeper operator`: wires the watches, the Lease, the fleet and the HTTP port together."""

import asyncio
import logging
import os
import signal
import socket
from typing import Any

import kopf
from prometheus_client import REGISTRY

from slotkeeper_operator.runtime.kubernetes import kinds, watching, web
from slotkeeper_operator.runtime.kubernetes.api import Api, ApiError
from slotkeeper_operator.runtime.kubernetes.cluster import Operator
from slotkeeper_operator.runtime.kubernetes.fleet import Fleet
from slotkeeper_operator.runtime.kubernetes.lease import Lease
from slotkeeper_operator.runtime.kubernetes.machines import Machines
from slotkeeper_operator.runtime.kubernetes.metrics import StatusCollector
from slotkeeper_operator.runtime.kubernetes.pod import Image


def run(namespace: str | None, image: str, metrics_port: int) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s", force=True)
    logging.getLogger("kopf").setLevel(logging.WARNING)
    logging.getLogger().handlers[0].addFilter(_one_line_for_api_errors)
    # kopf would otherwise look the user up, and fail under an ID that has no passwd entry.
    os.environ.setdefault("POD_ID", f"{socket.gethostname()}-{os.getpid()}")
    asyncio.run(_operate(namespace, Image(image, os.environ.get("IMAGE_PULL_POLICY")), metrics_port))


def _one_line_for_api_errors(record: logging.LogRecord) -> bool:
    """A conflict or an outage is no bug, so it needs no traceback."""
    if record.exc_info and isinstance(error := record.exc_info[1], ApiError):
        record.msg, record.args, record.exc_info = "%s: %s", (record.getMessage(), error), None
    return True


async def _operate(namespace: str | None, image: Image, port: int) -> None:
    identity, home = os.environ["POD_ID"], os.environ.get("POD_NAMESPACE", namespace or "default")
    api = await Api.connect()
    fleet = Fleet(Operator(api, image, f"{home}/{identity}:{port}", Machines(api)), namespace)
    REGISTRY.register(StatusCollector(fleet.statuses))
    lease = Lease(
        api.of(kinds.LEASE, home),
        name=f"slotkeeper-{namespace}" if namespace else "slotkeeper",
        identity=identity,
        seconds=int(os.environ.get("LEASE_SECONDS", "15")),
    )
    server = await web.serve(fleet, port)
    await _wait_for_crd(fleet)
    auditing = asyncio.create_task(fleet.audit())
    leading = asyncio.create_task(lease.lead(fleet.lead))
    stop = asyncio.Event()
    for task in (auditing, leading):
        task.add_done_callback(lambda _: stop.set())
    handlers = watching.registry(api, fleet)

    @kopf.on.cleanup(registry=handlers)
    async def step_down(**_: Any) -> None:
        auditing.cancel()
        leading.cancel()
        await asyncio.wait([leading])
        await server.cleanup()
        await api.close()

    await kopf.operator(
        registry=handlers,
        settings=watching.settings(),
        standalone=True,
        clusterwide=namespace is None,
        namespaces=[namespace] if namespace else [],
        stop_flag=stop,
    )
    for task in (auditing, leading):
        if task.done() and not task.cancelled():
            task.result()


async def _wait_for_crd(fleet: Fleet) -> None:
    # A container's first process ignores a signal that has no handler, and kopf has not set its own yet.
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, os._exit, 0)
    await fleet.health.wait_for_crd()
