"""`kubectl slotkeeper`. It asks through kubectl, so it sees what the user's own commands see."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Any, Self

import typer
from pydantic import ValidationError
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from slotkeeper_operator.cli.handover import HandoverError, hand_over
from slotkeeper_operator.cli.view import describe_backup, render_status
from slotkeeper_operator.orders import LONGEST_BACKUP
from slotkeeper_operator.runtime.kubernetes import names
from slotkeeper_operator.runtime.kubernetes.kinds import REDIS_BACKUP
from slotkeeper_operator.status import BackupOutcome, Status

WATCH_INTERVAL = 2.0

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

NameArgument = Annotated[str, typer.Argument(help="The RedisCluster.")]
NamespaceOption = Annotated[str | None, typer.Option("--namespace", "-n", help="As for kubectl.")]
KubectlOption = Annotated[str | None, typer.Option(help="As for kubectl.")]


class KubectlError(Exception):
    pass


@dataclass(frozen=True)
class Kubectl:
    flags: list[str]

    @classmethod
    def aimed_at(cls, **given: str | None) -> Self:
        return cls([f"--{flag}={value}" for flag, value in given.items() if value])

    def run(self, verb: str, *arguments: str, stdin: str = "") -> str:
        command = ["kubectl", verb, "--request-timeout=10s", *self.flags, *arguments]
        try:
            done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
        except FileNotFoundError:
            raise KubectlError("kubectl is not on the PATH") from None
        if done.returncode:
            raise KubectlError(done.stderr.strip().rpartition("\n")[2])
        return done.stdout

    def get(self, *arguments: str) -> Any:
        return json.loads(self.run("get", *arguments) or "null")

    def status(self, name: str) -> Status:
        """Keys and lag come from the operator's pod, if it runs and the user may reach it."""
        cluster = self.get("--output=json", f"redisclusters.slotkeeper.dev/{name}")
        if "status" not in cluster:
            raise KubectlError(
                f"{name} has no status yet: is the operator running, and watching its namespace?"
            )
        home, _, pod = cluster["status"].get("operator", "").partition("/")
        path = (
            f"/api/v1/namespaces/{home}/pods/{pod}/proxy/clusters/{cluster['metadata']['namespace']}/{name}"
        )
        with suppress(KubectlError, ValidationError):
            return Status.model_validate(self.get("--raw", path))
        return Status.model_validate(cluster["status"])


@dataclass(frozen=True)
class _Marks:
    kubectl: Kubectl
    name: str

    def status(self) -> Status:
        return self.kubectl.status(self.name)

    def is_marked(self, member: str) -> bool:
        pod = self.kubectl.get("--output=json", "--ignore-not-found", f"pod/{member}")
        return names.annotation(pod, names.STEP_DOWN) is not None

    def mark(self, member: str, *, marked: bool) -> None:
        self.kubectl.run(
            "annotate", "--overwrite", f"pod/{member}", names.STEP_DOWN + ("=true" if marked else "-")
        )


@contextmanager
def _errors_in_one_line() -> Iterator[None]:
    try:
        yield
    except (KubectlError, HandoverError) as error:
        typer.echo(f"kubectl slotkeeper: {error}", err=True)
        raise typer.Exit(1) from None


@app.callback()
def plugin() -> None:
    """For the RedisClusters that Slotkeeper runs on Kubernetes."""


@app.command()
def status(
    name: NameArgument,
    namespace: NamespaceOption = None,
    context: KubectlOption = None,
    kubeconfig: KubectlOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status as JSON.")] = False,
    watch: Annotated[bool, typer.Option("--watch", "-w", help="Keep it on screen until Ctrl-C.")] = False,
) -> None:
    """Shards, roles, the slot map, keys, lag and the step under way."""
    kubectl = Kubectl.aimed_at(namespace=namespace, context=context, kubeconfig=kubeconfig)
    with _errors_in_one_line():
        if as_json:
            print(kubectl.status(name).model_dump_json(exclude_none=True, indent=2))
        elif watch:
            _watch(kubectl, name)
        else:
            Console().print(_render(name, kubectl.status(name)))


@app.command()
def failover(
    name: NameArgument,
    shard: Annotated[int, typer.Option(min=0, help="The shard's number. Outside cluster mode it is 0.")],
    namespace: NamespaceOption = None,
    context: KubectlOption = None,
    kubeconfig: KubectlOption = None,
) -> None:
    """Have a shard's primary hand over to a replica. No write is lost."""
    kubectl = Kubectl.aimed_at(namespace=namespace, context=context, kubeconfig=kubeconfig)
    with _errors_in_one_line():
        print(hand_over(_Marks(kubectl, name), shard))


@app.command()
def backup(
    name: NameArgument,
    namespace: NamespaceOption = None,
    context: KubectlOption = None,
    kubeconfig: KubectlOption = None,
) -> None:
    """Back a cluster up now, to where its spec.backup says, and wait for that."""
    kubectl = Kubectl.aimed_at(namespace=namespace, context=context, kubeconfig=kubeconfig)
    with _errors_in_one_line():
        if "backup" not in kubectl.get("--output=json", f"redisclusters.slotkeeper.dev/{name}")["spec"]:
            raise KubectlError(f"{name} has no spec.backup to say where a backup should go")
        kind = {"apiVersion": REDIS_BACKUP.api_version, "kind": REDIS_BACKUP.name}
        body = kind | {"metadata": {"generateName": f"{name}-"}, "spec": {"cluster": name}}
        made = kubectl.run("create", "--output=name", "--filename=-", stdin=json.dumps(body)).strip()
        print(f"Waiting for {made}. It goes on if you press Ctrl-C.", flush=True)
        print(describe_backup(_await_outcome(kubectl, made)))


def _await_outcome(kubectl: Kubectl, backup: str) -> BackupOutcome:
    deadline = time.monotonic() + LONGEST_BACKUP
    while not (fields := kubectl.get("--output=json", backup).get("status", {}).get("outcome")):
        if time.monotonic() > deadline:
            raise KubectlError(f"{backup} has not ended. Is the operator running?")
        time.sleep(WATCH_INTERVAL)
    if not (outcome := BackupOutcome.model_validate(fields)).succeeded:
        raise KubectlError(f"the backup failed: {outcome.message}")
    return outcome


def _render(name: str, status: Status) -> RenderableType:
    weak = (found for found in status.conditions if found.type == "FaultTolerant" and not found.holds)
    notes = (Text(f"\nNot fault tolerant: {found.message}", "yellow") for found in weak)
    return Group(render_status(name, status), *notes)


def _watch(kubectl: Kubectl, name: str) -> None:
    with Live(auto_refresh=False) as screen, suppress(KeyboardInterrupt):
        while True:
            screen.update(_render(name, kubectl.status(name)), refresh=True)
            time.sleep(WATCH_INTERVAL)


def main() -> None:
    app(prog_name="kubectl slotkeeper")
