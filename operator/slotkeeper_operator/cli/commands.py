"""The `slotkeeper` command. Each subcommand imports what it needs, so that all of them start quickly."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

app = typer.Typer(
    help="Redis clusters that look after themselves, on a laptop or on Kubernetes.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

DEFAULT_FOLDER = Path(".slotkeeper")
FolderOption = Annotated[
    Path, typer.Option("--dir", file_okay=False, help="The folder with the cluster's data and logs.")
]


UrlArgument = Annotated[
    str,
    typer.Argument(help="A folder, or a file://, s3://, gs:// or az:// URL. Keys come from the environment."),
]


def _fail(error: Exception) -> NoReturn:
    typer.echo(f"slotkeeper: {' '.join(str(error).split())}", err=True)
    raise typer.Exit(1) from None


@contextmanager
def _errors_in_one_line() -> Iterator[None]:
    from slotkeeper_operator.backup import BackupError
    from slotkeeper_operator.cli.handover import HandoverError
    from slotkeeper_operator.runtime.local.control import ClusterError
    from slotkeeper_operator.spec import ManifestError

    try:
        yield
    except (BackupError, ClusterError, HandoverError, ManifestError, OSError) as error:
        _fail(error)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"slotkeeper {version('slotkeeper')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Declares the options that come before a subcommand."""


@app.command()
def up(
    file: Annotated[
        Path | None,
        typer.Option("--file", "-f", help="A RedisCluster manifest. Default: 3 shards, 1 replica each."),
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
    port: Annotated[
        int | None, typer.Option(min=1, max=55_535, help="The first node's port. Default: 7000.")
    ] = None,
    detach: Annotated[bool, typer.Option("--detach", "-d", help="Return once the cluster is ready.")] = False,
    restore: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Fill the new cluster from a backup, the newest under a prefix, or RDB files."
        ),
    ] = None,
) -> None:
    """Run a cluster as local processes.

    Run again, it applies a changed manifest or resumes a stopped cluster.
    """
    from slotkeeper_operator.cli import local

    with _errors_in_one_line():
        local.up(folder, file, port, detach=detach, restore=restore)


@app.command()
def scale(
    shards: Annotated[int | None, typer.Option(help="How many primaries share the slots.")] = None,
    replicas: Annotated[int | None, typer.Option(help="How many replicas follow each primary.")] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Resize the local cluster, and return when that is done."""
    from slotkeeper_operator.cli import local

    with _errors_in_one_line():
        local.scale(folder, shards, replicas)


@app.command()
def failover(
    shard: Annotated[int, typer.Option(min=0, help="The shard's number. Outside cluster mode it is 0.")],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Have a shard's primary hand over to a replica. No write is lost."""
    from slotkeeper_operator.cli import local

    with _errors_in_one_line():
        local.failover(folder, shard)


@app.command()
def backup(url: UrlArgument, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Back the local cluster up, as it is at one moment."""
    from slotkeeper_operator.cli import backups

    with _errors_in_one_line():
        backups.take(folder, url)


@app.command()
def backups(
    url: UrlArgument,
    verify: Annotated[bool, typer.Option("--verify", help="Read all of each one, and check it.")] = False,
) -> None:
    """List the backups under a URL, oldest first."""
    from slotkeeper_operator.cli.backups import show

    with _errors_in_one_line():
        show(url, verify=verify)


@app.command()
def status(
    folder: FolderOption = DEFAULT_FOLDER,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, one line for each look.")] = False,
    watch: Annotated[bool, typer.Option("--watch", "-w", help="Look again every second.")] = False,
) -> None:
    """Show shards, roles, slots, keys, lag and the step under way."""
    from slotkeeper_operator.cli import local

    with _errors_in_one_line():
        local.status(folder, as_json=as_json, watch=watch)


@app.command()
def down(
    folder: FolderOption = DEFAULT_FOLDER,
    purge: Annotated[bool, typer.Option("--purge", help="Delete the data too.")] = False,
    keep_nodes: Annotated[
        bool, typer.Option("--keep-nodes", help="Stop only the reconciler. The nodes go on by themselves.")
    ] = False,
) -> None:
    """Stop the local cluster. Its data stays, unless purged."""
    from slotkeeper_operator.cli import local

    with _errors_in_one_line():
        local.down(folder, purge=purge, keep_nodes=keep_nodes)


@app.command()
def operator(
    image: Annotated[str, typer.Option(help="The image of nodes whose manifest names none.")],
    namespace: Annotated[str | None, typer.Option(help="Watch only this namespace. Default: all.")] = None,
    metrics_port: Annotated[int, typer.Option(min=1, max=65_535, help="Where to serve metrics.")] = 8080,
) -> None:
    """Run the Kubernetes operator."""
    from slotkeeper_operator.runtime.kubernetes.api import ApiError
    from slotkeeper_operator.runtime.kubernetes.main import run

    try:
        run(namespace, image, metrics_port)
    except ApiError as error:
        _fail(error)
