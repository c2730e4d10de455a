"""A real cluster for tests and scripts."""

import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Self

import redis
from pydantic.alias_generators import to_camel
from redis.cluster import ClusterNode

from slotkeeper_operator.members import Address
from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.backups import back_up
from slotkeeper_operator.runtime.local.control import ClusterError
from slotkeeper_operator.runtime.local.folder import Folder, Mark, MemberFolder, Secrets
from slotkeeper_operator.runtime.local.inspection import inspect
from slotkeeper_operator.runtime.local.ports import HOST, reserve_ports
from slotkeeper_operator.runtime.local.processes import stop_all
from slotkeeper_operator.runtime.local.runtime import seats
from slotkeeper_operator.spec import Manifest, Mode, Spec
from slotkeeper_operator.status import Role, Status

__all__ = ["ClusterError", "LocalCluster"]

_SPARE_PORTS = 12
_TIMEOUT = 60.0
_POLL_INTERVAL = 0.05


class LocalCluster:
    """Local processes on free ports, with their data in a temporary folder.

    The keywords are the manifest's fields in snake case:

        with LocalCluster(shards=3, replicas_per_shard=1) as cluster:
            cluster.client().set("greeting", "hello")
            cluster.kill(cluster.primary(0))
    """

    def __init__(self, *, name: str = "test", secrets: Secrets | None = None, **spec: Any) -> None:
        self.name = name
        self._initial = control.amended(Manifest(name, Spec()), _camel_case(spec))
        self._secrets = secrets
        self._cleanup = ExitStack()
        self._clients = ExitStack()
        self._reconciler: subprocess.Popen[bytes] | None = None
        self._folder: Folder | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns once the cluster is ready."""
        if self._folder:
            raise ClusterError("the cluster is running already")
        with ExitStack() as cleanup:
            port = reserve_ports(len(list(seats(self._initial))) + _SPARE_PORTS, cleanup)
            self._folder = folder = Folder(Path(tempfile.mkdtemp(prefix="slotkeeper-")).resolve())
            cleanup.callback(self._purge)
            generation = control.submit(folder, self._initial, self._secrets, port)
            self.start_reconciler()
            control.wait_until_ready(folder, generation)
            self._cleanup = cleanup.pop_all()

    def stop(self) -> None:
        """Ends every process, and deletes the data."""
        with self._cleanup:
            self.close_clients()

    def close_clients(self) -> None:
        """Those that `client` and `node` have made."""
        self._clients.close()

    @property
    def folder(self) -> Folder:
        """Where the data and the logs are. `slotkeeper status --dir` takes its `path`."""
        if self._folder is None:
            raise ClusterError("the cluster is not running: call start(), or use it in a `with` statement")
        return self._folder

    @property
    def spec(self) -> Spec:
        return self.folder.manifest().spec

    @property
    def addresses(self) -> list[Address]:
        """Of every data node."""
        return [Address(HOST, launch.port) for _, launch in self.folder.members() if launch.shard is not None]

    @property
    def sentinel_addresses(self) -> list[Address]:
        return [Address(HOST, launch.port) for _, launch in self.folder.members() if launch.shard is None]

    @property
    def url(self) -> str:
        """For `RedisCluster.from_url` and the like: the first shard's primary, with no password."""
        return f"{'rediss' if self.spec.tls else 'redis'}://{self.address(self.primary())}"

    def address(self, member: str) -> Address:
        launch = self._member(member).launch()
        assert launch is not None
        return Address(HOST, launch.port)

    def client(self, **options: Any) -> redis.RedisCluster:
        """A redis-py cluster client, which is closed with the cluster."""
        if self.spec.mode is not Mode.CLUSTER:
            raise ClusterError(f"with mode: {self.spec.mode}, use node(primary()) or sentinel_addresses")
        nodes = [ClusterNode(*address) for address in self.addresses]  # type: ignore[no-untyped-call]
        client = redis.RedisCluster(startup_nodes=nodes, **self.login | options)
        self._clients.callback(client.close)
        return client

    def node(self, member: str, **options: Any) -> redis.Redis:
        """A redis-py client of one member, which is closed with the cluster."""
        client = redis.Redis(*self.address(member), **self.login | options)
        self._clients.callback(client.close)
        return client

    @property
    def login(self) -> dict[str, Any]:
        """The redis-py options for this cluster's password and TLS."""
        options: dict[str, Any] = {}
        if auth := self.spec.auth:
            options["password"] = self._password(auth.secret_name)
        if tls := self.spec.tls:
            authority = self.folder.secret(tls.secret_name, "ca.crt")
            options |= {"ssl": True, "ssl_ca_data": authority, "ssl_check_hostname": False}
            if self.spec.config.get("tls-auth-clients") == "yes":
                files = self.folder.tls
                options |= {"ssl_certfile": str(files / "tls.crt"), "ssl_keyfile": str(files / "tls.key")}
        return options

    def login_as(self, user: str) -> dict[str, Any]:
        """The same for one of `users`, as in `client(**cluster.login_as("shop"))`."""
        if user not in (sources := self.spec.login_secrets):
            raise ClusterError(f"there is no user {user!r} with a Secret")
        return self.login | {"username": user, "password": self._password(sources[user])}

    def _password(self, secret: str) -> str:
        return (self.folder.secret(secret, "password") or "").removesuffix("\n")

    def status(self) -> Status:
        """What the nodes say now."""
        return inspect(self.folder)

    def primary(self, shard: int = 0) -> str:
        """The name of the shard's primary. During a failover it waits for the new one."""
        return self._wait(lambda: self._with_role(shard, Role.PRIMARY), f"a primary of shard {shard}")[0]

    def replicas(self, shard: int = 0) -> list[str]:
        return self._with_role(shard, Role.REPLICA)

    def kill(self, member: str) -> None:
        """Sends SIGKILL. The member stays down until `revive`."""
        folder = self._member(member)
        folder.set_note(Mark.HELD, "")
        stop_all([folder.process], _TIMEOUT, signal.SIGKILL)

    def revive(self, *members: str) -> None:
        """Lets killed members start again, with their data. It does not wait: see `wait_until_ready`."""
        for member in members:
            self._member(member).set_note(Mark.HELD, None)

    def fail_over(self, shard: int = 0) -> str:
        """Kills the shard's primary, waits for a replica to be elected, then lets the old one rejoin.

        Returns the new primary's name, once the cluster is ready again.
        """
        if self.spec.mode is Mode.REPLICATION or not self.replicas(shard):
            raise ClusterError(f"shard {shard} has no replica that could be elected")
        self.kill(old := self.primary(shard))
        new = self.primary(shard)
        self.revive(old)
        self.wait_until_ready()
        return new

    def scale(self, shards: int | None = None, replicas: int | None = None, *, wait: bool = True) -> None:
        sizes = {"shards": shards, "replicas_per_shard": replicas}
        self.apply(
            wait=wait, secrets=None, **{field: size for field, size in sizes.items() if size is not None}
        )

    def apply(self, *, wait: bool = True, secrets: Secrets | None = None, **spec: Any) -> None:
        """Replaces these fields of the manifest. Raises ClusterError if the change cannot be carried out."""
        manifest = control.amended(self.folder.manifest(), _camel_case(spec))
        generation = control.submit(self.folder, manifest, secrets)
        if wait:
            control.wait_until_ready(self.folder, generation)

    def wait_until_ready(self) -> None:
        # A new generation, so that a status from before the last accident cannot pass for a fresh one.
        self.apply()

    def backup(self, url: str | PathLike[str]) -> str:
        """Backs the cluster up under a URL or a path. Returns the backup's own URL."""
        return back_up(self.folder, url).url or ""

    def stop_reconciler(self) -> None:
        """Kills it. The nodes go on by themselves, and none is restarted."""
        stop_all([self.folder.reconciler], _TIMEOUT, signal.SIGKILL)
        if self._reconciler:
            self._reconciler.communicate()
            self._reconciler = None

    def start_reconciler(self) -> None:
        self._reconciler = control.start_reconciler(self.folder, tied=True) or self._reconciler

    def _purge(self) -> None:
        self.stop_reconciler()
        control.stop(self.folder, purge=True)
        shutil.rmtree(self.folder.path, ignore_errors=True)
        self._folder = None

    def _member(self, name: str) -> MemberFolder:
        members = {member.name: member for member, _ in self.folder.members()}
        if name not in members:
            raise ClusterError(f"there is no member {name!r}: the members are {', '.join(members)}")
        return members[name]

    def _with_role(self, shard: int, role: Role) -> list[str]:
        rows = {row.shard: row for row in self.status().shards}
        if shard not in rows:
            raise ClusterError(f"there is no shard {shard}")
        return [member.name for member in rows[shard].members if member.role is role]

    def _wait(self, find: Callable[[], list[str]], what: str) -> list[str]:
        deadline = time.monotonic() + _TIMEOUT
        while not (found := find()):
            if time.monotonic() > deadline:
                raise ClusterError(f"waited {_TIMEOUT:g} s for {what}")
            time.sleep(_POLL_INTERVAL)
        return found


def _camel_case(fields: dict[str, Any]) -> dict[str, Any]:
    return {to_camel(name): value for name, value in fields.items()}
