"""Printing progress and statuses: redrawn in place on a terminal, line by line elsewhere."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.text import Text

from slotkeeper_operator.cli.view import render_status
from slotkeeper_operator.spec import Manifest, Mode, Spec
from slotkeeper_operator.spec.users import DEFAULT_USER
from slotkeeper_operator.status import RestoreState, Status

_PIPE_WIDTH = 120


def _console() -> Console:
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=_PIPE_WIDTH)


@contextmanager
def progress() -> Iterator[Callable[[Status], None]]:
    console = _console()
    columns = (SpinnerColumn(), BarColumn(), TextColumn("{task.description}", markup=False))
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("starting", total=None)
    printed = ""

    def advance(line: str, done: int, total: int) -> None:
        nonlocal printed
        bar.update(task, description=line, completed=done, total=total)
        if not console.is_terminal and line != printed:
            console.print(line)
        printed = line

    def show(status: Status) -> None:
        if work := status.progress:
            advance(f"{work.activity} {work.done}/{work.total}", work.done, work.total)
        elif (restore := status.restore) and restore.state is RestoreState.LOADING and restore.size:
            advance(
                f"restoring {(restore.loaded or 0) / restore.size:.0%}", restore.loaded or 0, restore.size
            )
        else:
            bar.update(task, description=status.condition("Ready").message)

    with bar if console.is_terminal else nullcontext():
        yield show


def summary(manifest: Manifest, status: Status, tls_folder: Path) -> None:
    console = _console()
    console.print(render_status(manifest.name, status))
    primary = next((row for row in status.members if row.name == status.shards[0].primary), None)
    if primary and primary.address:
        flags = ["-c"] if manifest.spec.mode is Mode.CLUSTER else []
        flags += ["--tls", "--cacert", str(tls_folder / "ca.crt")] if manifest.spec.tls else []
        flags += _login_flags(manifest.spec)
        print(
            "\nConnect with:",
            shlex.join(["redis-cli", *flags, "-p", primary.address.split(":")[-1]]),
            flush=True,
        )


def _login_flags(spec: Spec) -> list[str]:
    enabled = {DEFAULT_USER: True} | {user.name: user.parsed.enabled for user in spec.users}
    name = next((name for name in enabled if enabled[name]), DEFAULT_USER)
    return ["--user", name] * (name != DEFAULT_USER) + ["--askpass"] * (name in spec.login_secrets)


@contextmanager
def statuses(*, as_json: bool, live: bool) -> Iterator[Callable[[str, Status, str], None]]:
    console = _console()
    screen = (
        Live(console=console, auto_refresh=False) if live and console.is_terminal and not as_json else None
    )

    def show(name: str, status: Status, note: str) -> None:
        view = Group(render_status(name, status), *([Text(f"\n{note}", "yellow")] if note else []))
        if as_json:
            print(status.model_dump_json(exclude_none=True), flush=True)
        elif screen:
            screen.update(view, refresh=True)
        else:
            console.print(view)

    with screen or nullcontext():
        yield show
