"""Local clusters that one test after another uses, each as if it were the first."""

from typing import Any

import redis

from slotkeeper_operator.spec import Mode
from slotkeeper_operator.spec.credentials import OPERATOR_USER, Credentials
from slotkeeper_operator.spec.users import DEFAULT_USER
from slotkeeper_operator.testing import LocalCluster

_MOST_KEPT = 3
# A node that takes longer is paused or busy, and a new cluster comes sooner.
_PATIENCE_SECONDS = 2
_IDENTITY = ("run_id", "role", "master_port", "master_link_status", "connected_slaves")
_WATCH = (b"ip", b"port", b"quorum", b"down-after-milliseconds", b"failover-timeout", b"parallel-syncs")


class SharedClusters:
    def __init__(self) -> None:
        self._kept: dict[str, _Shared] = {}

    def lend(self, spec: dict[str, Any]) -> LocalCluster:
        """Data is cleared away. A cluster in which anything else has changed is replaced."""
        key = repr(sorted(spec.items()))
        shared = self._kept.pop(key, None)
        if shared and not shared.clear():
            shared.stop()
            shared = None
        if len(self._kept) == _MOST_KEPT:
            self._kept.pop(next(iter(self._kept))).stop()
        self._kept[key] = shared or _Shared(LocalCluster(**spec))
        return self._kept[key].cluster

    def stop(self) -> None:
        while self._kept:
            self._kept.popitem()[1].stop()


class _Shared:
    def __init__(self, cluster: LocalCluster) -> None:
        self.cluster = cluster
        cluster.start()
        self._folder = cluster.folder
        self._spec = cluster.spec
        # The default user may be confined or off.
        password = Credentials(tuple(self._folder.keys.read_text().split())).derived(OPERATOR_USER)[0]
        options = cluster.login
        options.update(username=OPERATOR_USER, password=password)
        options.update(socket_timeout=_PATIENCE_SECONDS, retry=None, protocol=2)
        self._nodes = [redis.Redis(*address, **options) for address in cluster.addresses]
        self._sentinels = [redis.Redis(*address, **options) for address in cluster.sentinel_addresses]
        self._as_new = self._state()

    def clear(self) -> bool:
        """False if that would not make it as new."""
        try:
            if self._state() != self._as_new:
                return False
            # A client that is left blocked or subscribed would take what the next test writes.
            users = {DEFAULT_USER, *(user.name for user in self._spec.users)}
            kills = [f"CLIENT KILL USER {user}" for user in users]
            for node in self._nodes:
                _ask(node, "CLIENT UNPAUSE", *kills, "SCRIPT FLUSH", "SLOWLOG RESET", "ACL LOG RESET")
            for sentinel in self._sentinels:
                _ask(sentinel, *kills, "ACL LOG RESET")
            return all(self._empty(node) for node in self._nodes if node.role()[0] == b"master")
        except (redis.RedisError, OSError):
            return False

    def stop(self) -> None:
        for client in (*self._nodes, *self._sentinels):
            client.close()
        self.cluster.stop()

    def _empty(self, primary: redis.Redis) -> bool:
        replicas = self._spec.replicas_per_shard
        *_, confirmed = _ask(primary, "FLUSHALL", "FUNCTION FLUSH", f"WAIT {replicas} 1000")
        return bool(confirmed == replicas)

    def _state(self) -> list[object]:
        """All that a test can change, but for the data."""
        state: list[object] = [self._folder.manifest().spec, self._folder.reconciler.held]
        for node in self._nodes:
            info, options, users = _ask(node, "INFO server replication", "CONFIG GET *", "ACL LIST")
            state += [
                [info.get(name) for name in _IDENTITY],
                set(zip(options[::2], options[1::2], strict=True)),
                users,
            ]
            if self._spec.mode is Mode.CLUSTER:
                lines = map(bytes.split, _ask(node, "CLUSTER NODES")[0].splitlines())
                state.append({words[0]: words[8:] for words in lines})
        for sentinel in self._sentinels:
            watch, *rest = _ask(sentinel, f"SENTINEL MASTER {self.cluster.name}", "SENTINEL MYID", "ACL LIST")
            fields = dict(zip(watch[::2], watch[1::2], strict=True))
            state += [[fields[name] for name in _WATCH], *rest]
        return state


def _ask(node: redis.Redis, *commands: str) -> list[Any]:
    with node.pipeline(transaction=False) as pipeline:
        for command in commands:
            pipeline.execute_command(*command.split())  # type: ignore[no-untyped-call]
        return pipeline.execute()
