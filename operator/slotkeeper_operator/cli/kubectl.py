"""`kubectl slotkeeper`. It asks through kubectl, so it sees what the user's own commands see."""

import json
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich.console import Console
from rich.live import Live

from slotkeeper_operator.cli.view import render_status
from slotkeeper_operator.status import Status

WATCH_INTERVAL = 2.0

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


class KubectlError(Exception):
    pass


@dataclass(frozen=True)
class Kubectl:
    flags: list[str]

    def get(self, *arguments: str) -> Any:
        command = ["kubectl", "get", "--request-timeout=10s", *self.flags, *arguments]
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=False)
        except FileNotFoundError:
            raise KubectlError("kubectl is not on the PATH") from None
        if done.returncode:
            raise KubectlError(done.stderr.strip().rpartition("\n")[2])
        return json.loads(done.stdout)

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


@app.callback()
def plugin() -> None:
    """Shows the RedisClusters that Slotkeeper runs on Kubernetes."""


@app.command()
def status(
    name: Annotated[str, typer.Argument(help="The RedisCluster.")],
    namespace: Annotated[str | None, typer.Option("--namespace", "-n", help="As for kubectl.")] = None,
    context: Annotated[str | None, typer.Option(help="As for kubectl.")] = None,
    kubeconfig: Annotated[str | None, typer.Option(help="As for kubectl.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status as JSON.")] = False,
    watch: Annotated[bool, typer.Option("--watch", "-w", help="Keep it on screen until Ctrl-C.")] = False,
) -> None:
    """Shards, roles, the slot map, keys, lag and the step under way."""
    given = {"namespace": namespace, "context": context, "kubeconfig": kubeconfig}
    kubectl = Kubectl([f"--{flag}={value}" for flag, value in given.items() if value])
    try:
        if as_json:
            print(kubectl.status(name).model_dump_json(exclude_none=True, indent=2))
        elif watch:
            _watch(kubectl, name)
        else:
            Console().print(render_status(name, kubectl.status(name)))
    except KubectlError as error:
        typer.echo(f"kubectl slotkeeper: {error}", err=True)
        raise typer.Exit(1) from None


def _watch(kubectl: Kubectl, name: str) -> None:
    with Live(auto_refresh=False) as screen, suppress(KeyboardInterrupt):
        while True:
            screen.update(render_status(name, kubectl.status(name)), refresh=True)
            time.sleep(WATCH_INTERVAL)


def main() -> None:
    app(prog_name="kubectl slotkeeper")
