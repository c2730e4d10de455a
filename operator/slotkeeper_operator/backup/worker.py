"""The process that carries out one order: in a Job on Kubernetes, and beside the nodes on a laptop."""

import asyncio
import logging
import os
import socket
import sys
from collections.abc import Collection
from contextlib import closing
from functools import partial
from pathlib import Path

from slotkeeper_operator.backup import BackupError, sources
from slotkeeper_operator.backup.loading import Loading
from slotkeeper_operator.backup.store import Store
from slotkeeper_operator.backup.survey import Cluster
from slotkeeper_operator.backup.taking import Taking
from slotkeeper_operator.members import Address
from slotkeeper_operator.orders import FAILED, LONGEST_BACKUP, ORDER_VARIABLE, Order
from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.runtime.local.ports import HOST
from slotkeeper_operator.spec import SecretReference, Spec
from slotkeeper_operator.spec.credentials import Certificate, Credentials
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome, timestamp
from slotkeeper_operator.wire import Wire

log = logging.getLogger(__name__)


def read_login(folder: str | None) -> dict[str, str]:
    """A Secret's keys are files. Kubernetes keeps its own affairs in hidden ones."""
    files = Path(folder).glob("[!.]*") if folder else ()
    return {file.name: file.read_text(errors="replace").strip() for file in files}


def cluster_of(order: Order) -> Cluster:
    certificate, spec = None, Spec(mode=order.mode)
    if order.tls:
        certificate = Certificate(
            *(Path(order.tls, name).read_text() for name in ("ca.crt", "tls.crt", "tls.key"))
        )
        shown = {"tls-auth-clients": "yes"} if order.shows_certificate else {}
        spec = spec.model_copy(
            update={"tls": SecretReference.model_validate({"secretName": "tls"}), "config": shown}
        )
    wire = Wire()
    wire.use(Settings(spec, Credentials(tuple(Path(order.keys).read_text().split()), None, certificate)))
    return Cluster(order.mode, wire, partial(_addresses, order))


async def _addresses(order: Order) -> Collection[Address]:
    if order.service is None:
        members = Folder(Path(order.folder or "")).members()
        return [Address(HOST, launch.port) for _, launch in members if launch.shard is not None]
    try:
        found = await asyncio.get_running_loop().getaddrinfo(*order.service, type=socket.SOCK_STREAM)
    except OSError:
        return ()
    return {Address(str(entry[4][0]), order.service.port) for entry in found}


async def carry_out(order: Order) -> BackupOutcome:
    store, cluster = Store(order.url, read_login(order.login)), cluster_of(order)
    with closing(cluster.wire):
        if order.restores:
            source = await sources.find(store, order.origin)
            count = await Loading(cluster, source, order.appendfsync).run()
            return BackupOutcome(name=order.name, time=timestamp(), url=source.url, key_count=count)
        taking = Taking(cluster, store, name=order.cluster, origin=order.origin, owner=order.owner)
        try:
            backup, remark = await asyncio.wait_for(taking.run(order.keep), LONGEST_BACKUP)
        except TimeoutError:
            raise BackupError(f"it took over {LONGEST_BACKUP // 3600} hours") from None
    return BackupOutcome(
        name=order.name,
        time=timestamp(backup.index.time),
        url=backup.store.url,
        key_count=backup.index.key_count,
        size=backup.index.size,
        message=remark or None,
    )


def main() -> int:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # Backups hold all of the data.
    os.umask(0o077)
    order = Order.model_validate_json(os.environ[ORDER_VARIABLE])
    try:
        outcome = asyncio.run(carry_out(order))
    except BackupError as error:
        log.error("%s", error)
        outcome = BackupOutcome(name=order.name, time=timestamp(), message=str(error))
    else:
        log.info("%s: %s keys", outcome.url, outcome.key_count)
    path = order.success_file if outcome.succeeded else order.failure_file
    Path(path).write_text(outcome.model_dump_json(exclude_none=True))
    return 0 if outcome.succeeded else FAILED


if __name__ == "__main__":
    sys.exit(main())
