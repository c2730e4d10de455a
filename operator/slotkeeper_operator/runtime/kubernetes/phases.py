"""What a pod's status says about the process in it."""

from datetime import UTC, datetime

from slotkeeper_operator.members import Phase
from slotkeeper_operator.runtime.kubernetes.inventory import Seat
from slotkeeper_operator.runtime.kubernetes.kinds import Object, is_terminating
from slotkeeper_operator.runtime.kubernetes.pod import CONTAINER

#: A new pod is often unschedulable for a moment, until its claim is bound.
SCHEDULING_PATIENCE = 5.0

_HARMLESS_WAITS = ("ContainerCreating", "PodInitializing")
_LOG_LINES_SHOWN = 3
_LONGEST_PROBLEM = 400


def phase_of(seat: Seat) -> tuple[Phase, str]:
    """The phase and, if it is STUCK, why.

    The status of a pod on a silent machine stays as it was last reported, and so does its phase.
    """
    if seat.is_removing:
        return Phase.REMOVING, ""
    if seat.pod is None:
        return Phase.STARTING, ""
    if is_terminating(seat.pod):
        return Phase.STOPPING, ""
    status = seat.pod["status"]
    node = next((found for found in status.get("containerStatuses", []) if found["name"] == CONTAINER), None)
    if node and "running" in node["state"]:
        return Phase.RUNNING, ""
    containers = [*status.get("initContainerStatuses", []), *([node] if node else [])]
    problem = _scheduling_problem(seat.pod) or next(filter(None, map(_container_problem, containers)), "")
    return (Phase.STUCK, problem[:_LONGEST_PROBLEM]) if problem else (Phase.STARTING, "")


def obstacle(pod: Object) -> str:
    """Why a pod that is no member does not start."""
    problems = map(_container_problem, pod["status"].get("containerStatuses", []))
    return (_scheduling_problem(pod) or next(filter(None, problems), ""))[:_LONGEST_PROBLEM]


def is_ready(pod: Object) -> bool:
    return _condition(pod, "Ready").get("status") == "True" and not is_terminating(pod)


def is_unscheduled(pod: Object) -> bool:
    return "nodeName" not in pod["spec"]


def is_blank(seat: Seat, *, ephemeral: bool) -> bool:
    """Whether the member certainly has no files."""
    if seat.pod is None or not is_unscheduled(seat.pod):
        return False
    if seat.claim is None:
        return ephemeral
    return not any(seat.claim["spec"].get(key) for key in ("volumeName", "dataSource", "dataSourceRef"))


def _condition(pod: Object, kind: str) -> Object:
    return next((found for found in pod["status"].get("conditions", []) if found["type"] == kind), {})


def _scheduling_problem(pod: Object) -> str:
    scheduled = _condition(pod, "PodScheduled")
    if scheduled.get("status") != "False":
        return ""
    waited = datetime.now(UTC) - datetime.fromisoformat(pod["metadata"]["creationTimestamp"])
    return _explained(scheduled) if waited.total_seconds() > SCHEDULING_PATIENCE else ""


def _container_problem(container: Object) -> str:
    waiting = container["state"].get("waiting", {})
    ended = container["state"].get("terminated") or container.get("lastState", {}).get("terminated")
    failing_again = "terminated" in container["state"] and container["restartCount"] > 0 and ended["exitCode"]
    if ended and (failing_again or waiting.get("reason") == "CrashLoopBackOff"):
        last_words = " ".join(ended.get("message", "").strip().splitlines()[-_LOG_LINES_SHOWN:])
        cause = "OOMKilled" if ended.get("reason") == "OOMKilled" else last_words
        return f"CrashLoopBackOff: exit code {ended['exitCode']}: {cause}".removesuffix(": ")
    return _explained(waiting) if waiting.get("reason") not in (None, *_HARMLESS_WAITS) else ""


def _explained(state: Object) -> str:
    return ": ".join(filter(None, (state.get("reason"), state.get("message"))))
