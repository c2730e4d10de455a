"""A fresh look at a local cluster from outside its reconciler."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from slotkeeper_operator.reconciler import Reconciler
from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.local.control import ClusterError, current_manifest
from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.runtime.local.jobs import LocalJobs
from slotkeeper_operator.runtime.local.runtime import LocalRuntime
from slotkeeper_operator.status import Status

#: One look cannot find these: they take a try, or time.
_KNOWN_TO_RECONCILER = (
    "StepFailing",
    "OptionRefused",
    "EngineChangeRefused",
    "NoFreePort",
    "MemberUnreachable",
    "RestoreFailed",
)


def inspect(folder: Folder) -> Status:
    """Asks the nodes now, whether or not the reconciler runs."""
    current_manifest(folder)
    try:
        # In a thread of its own, because the caller's may be running an event loop.
        with ThreadPoolExecutor(1) as thread:
            status = thread.submit(
                asyncio.run, Reconciler(LocalRuntime(folder), jobs=LocalJobs(folder)).inspect()
            ).result()
    except RuntimeProblem as error:
        raise ClusterError(str(error)) from None
    published = folder.status() if folder.reconciler.held else None
    if published and published.condition("Degraded").reason in _KNOWN_TO_RECONCILER:
        return status.model_copy(update={"conditions": published.conditions, "restore": published.restore})
    return status
