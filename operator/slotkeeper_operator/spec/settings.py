"""What every node of a cluster is configured with: as a file to start from, and as changes while it runs."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from slotkeeper_operator.spec import options
from slotkeeper_operator.spec.credentials import OPERATOR_USER, REPLICATION_USER, SENTINEL_USER, Credentials
from slotkeeper_operator.spec.external import EXTERNAL_PORT
from slotkeeper_operator.spec.model import Durability, Engine, Mode, Spec
from slotkeeper_operator.spec.rules import RuleError, Rules
from slotkeeper_operator.spec.users import DEFAULT_USER

#: A user that can never log in. Its password hash is the digest of the settings that the node has, and its
#: key patterns name the options that were set. So a node itself tells whether it is up to date.
STAMP_USER = "slotkeeper-stamp"
#: Starts a pattern of the stamp that names a declared user. Users that were made by hand have none, and stay.
USER_MARK = "user:"

#: Another such user, whose key pattern is the member's name. Addresses change hands, so the operator asks.
NAMEPLATE_USER = "slotkeeper-member"

#: Outside cluster mode a node starts as a replica of this address, where nothing can listen. A primary that
#: comes back empty therefore feeds nobody until it has been chosen again.
NOBODY = ("127.0.0.1", 0)

PRIORITY = "replica-priority"

_BASELINE = {"appendonly": "yes", "save": "", "repl-diskless-sync-delay": "0", "repl-backlog-size": "16mb"}
# One lost shard should not stop the others.
_CLUSTER_BASELINE = {"cluster-node-timeout": "5000", "cluster-require-full-coverage": "no"}
_EVERYTHING = ("~*", "&*", "+@all")
_REPLICATION = ("-@all", "+psync", "+sync", "+replconf", "+ping", "+cluster|myid")
_MONITORING = (
    *("&*", "-@all", "+multi", "+exec", "+slaveof", "+replicaof", "+ping", "+info", "+role", "+subscribe"),
    *("+publish", "+config|rewrite", "+client|setname", "+client|kill", "+script|kill"),
)
# A sentinel has no keys and few commands, so a declared user's own rules would mean nothing there.
_DISCOVERY = (
    *("&*", "-@all", "+@connection", "-@dangerous", "+role", "+subscribe", "+unsubscribe", "+psubscribe"),
    *("+punsubscribe", "+sentinel|get-master-addr-by-name", "+sentinel|master", "+sentinel|masters"),
    *("+sentinel|replicas", "+sentinel|slaves", "+sentinel|sentinels"),
)


@dataclass(frozen=True)
class TlsFiles:
    authority: str
    chain: str
    key: str


@dataclass(frozen=True)
class Placement:
    """What a runtime decides about a node: where it listens, and where it finds its files."""

    port: int
    directory: str
    bind: tuple[str, ...]
    tls: TlsFiles | None = None
    metrics_port: int | None = None


@dataclass(frozen=True)
class Settings:
    spec: Spec
    credentials: Credentials
    #: Some member still runs stock Redis, so what only Slotkeeper speaks must stay off.
    mixed: bool = field(default=False)
    #: A restore has not finished, so no application may log in.
    closed: bool = False

    @cached_property
    def live_options(self) -> dict[str, str]:
        """Options that the nodes take through CONFIG SET."""
        cluster = _CLUSTER_BASELINE if self.spec.mode is Mode.CLUSTER else {}
        tls = {"tls-auth-clients": "optional"} if self.spec.tls else {}
        chosen = {name: value for name, value in self.spec.config.items() if name in options.LIVE_DEFAULTS}
        external = {"external-port": str(EXTERNAL_PORT)} if self.spec.redirects_outsiders else {}
        return _BASELINE | cluster | tls | external | chosen

    @property
    def restart_options(self) -> dict[str, str]:
        own = options.SLOTKEEPER_DEFAULTS if self.spec.engine is Engine.SLOTKEEPER else {}
        live = options.LIVE_DEFAULTS.keys() | own.keys()
        return {name: value for name, value in self.spec.config.items() if name not in live}

    @property
    def slotkeeper_tuning(self) -> dict[str, str]:
        return {
            name: self.spec.config.get(name, usual) for name, usual in options.SLOTKEEPER_DEFAULTS.items()
        }

    @property
    def logs_writes(self) -> bool:
        return self.live_options["appendonly"] == "yes"

    @property
    def keeps_files(self) -> bool:
        return self.logs_writes or bool(self.live_options["save"]) or self.spec.durability is Durability.SYNC

    @property
    def keeps_only_snapshots(self) -> bool:
        return self.survives_restart and not self.logs_writes and self.spec.durability is not Durability.SYNC

    @property
    def survives_restart(self) -> bool:
        """Whether a node that is stopped gracefully comes back with its keys."""
        return self.keeps_files and not self.spec.storage.ephemeral

    @property
    def replica_priority(self) -> str:
        """What a node gets once it has synced. It starts with 0, or sentinels could promote a stale copy."""
        return self.live_options.get(PRIORITY, options.LIVE_DEFAULTS[PRIORITY])

    @property
    def replication_login(self) -> dict[str, str]:
        return {"masteruser": REPLICATION_USER, "masterauth": self.credentials.derived(REPLICATION_USER)[0]}

    @property
    def node_timeout(self) -> float:
        """In seconds. A value that the nodes will refuse counts as the default."""
        given = self.spec.config.get("cluster-node-timeout", "")
        return int(given if given.isdecimal() else _CLUSTER_BASELINE["cluster-node-timeout"]) / 1000

    @property
    def watch_options(self) -> dict[str, str]:
        """How sentinels monitor the primary. The option that times a cluster times them too."""
        patience = (_CLUSTER_BASELINE | self.spec.config)["cluster-node-timeout"]
        return {
            "auth-user": SENTINEL_USER,
            "auth-pass": self.credentials.derived(SENTINEL_USER)[0],
            "down-after-milliseconds": patience,
            "failover-timeout": "15000",
        }

    @cached_property
    def slotkeeper_options(self) -> dict[str, str]:
        """Live options on which all members must agree, and which stock Redis does not know."""
        if self.spec.mode is not Mode.CLUSTER:
            return {}
        if self.mixed or self.spec.engine is Engine.REDIS:
            return {"cluster-secret": "", "durability": Durability.ASYNC}
        secrets = " ".join(self.credentials.derived("bus"))
        return {"cluster-secret": secrets, "durability": self.spec.durability}

    def users(self, *, sentinel: bool = False) -> dict[str, tuple[str, ...]]:
        """ACL rules by user name. They hold hashes, never passwords."""
        rights: dict[str, tuple[str, ...]] = {OPERATOR_USER: _EVERYTHING}
        if not sentinel:
            rights[REPLICATION_USER] = _REPLICATION
        if self.spec.mode is Mode.SENTINEL:
            rights[SENTINEL_USER] = _EVERYTHING if sentinel else _MONITORING
        users = {name: ("on", *_hashes(self.credentials.derived(name)), *rights[name]) for name in rights}
        users[DEFAULT_USER] = self._application(DEFAULT_USER, Rules(True, _EVERYTHING))
        for name, rules in self.declared_users.items():
            granted = _DISCOVERY if sentinel else rules.rights
            # Stock Redis replays its log with the default user's rights, whether that is on or off.
            if name == DEFAULT_USER and not rules.enabled:
                granted = _EVERYTHING
            users[name] = self._application(name, Rules(rules.enabled, granted))
        return users

    def _application(self, name: str, rules: Rules) -> tuple[str, ...]:
        login = _hashes(self.credentials.passwords(name)) or ["nopass"] * (name == DEFAULT_USER)
        return ("on" if rules.enabled and not self.closed else "off", *login, *rules.rights)

    @cached_property
    def declared_users(self) -> dict[str, Rules]:
        """One with a bad rule is left out. Such a spec is refused, but repairs go on and need the digest."""
        declared = {}
        for user in self.spec.users:
            with suppress(RuleError):
                declared[user.name] = user.parsed
        return declared

    @property
    def user_marks(self) -> list[str]:
        return [USER_MARK + name for name in self.declared_users if name != DEFAULT_USER]

    @cached_property
    def digest(self) -> str:
        """Changes when a running node has to be told something."""
        certificate = self.credentials.certificate
        pems = certificate and [certificate.authority, certificate.chain]
        return _digest(
            [self.live_options, self.slotkeeper_tuning, self.slotkeeper_options, self.users(), pems]
        )

    @property
    def stamp(self) -> tuple[str, ...]:
        return ("off", f"#{self.digest}", *patterns([*self.live_options, *self.user_marks]))

    def revision(self, *, sentinel: bool = False) -> str:
        """Changes when a node has to be restarted. A sentinel cannot reload a certificate."""
        certificate = self.credentials.certificate
        reasons = (certificate and [certificate.authority, certificate.chain]) if sentinel else None
        return _digest([self.spec.engine, reasons if sentinel else self.restart_options])[:16]

    def render(self, placement: Placement, *, sentinel: bool = False, blank: bool = False) -> str:
        """A redis.conf, or a sentinel's file. It holds secrets.

        The `blank` form is for a volume with no nodes.conf. Such a node may have the address of the primary
        that it replaces, and would wipe that one's replicas, so it feeds nobody until it is configured.
        """
        values = _listening(placement)
        if self.spec.engine is Engine.SLOTKEEPER and placement.metrics_port and not sentinel:
            values["metrics-port"] = str(placement.metrics_port)
        lines = [_line("bind", *placement.bind), *_lines(values)]
        lines += self._sentinel_lines() if sentinel else self._data_node_lines(placement)
        users = self.users(sentinel=sentinel) | {STAMP_USER: self.stamp}
        if blank and self.spec.mode is Mode.CLUSTER:
            del users[REPLICATION_USER], users[STAMP_USER]
            if self.user_marks:
                users[STAMP_USER] = ("off", *patterns(self.user_marks))
        lines += [_line("user", name, *rules) for name, rules in users.items()]
        return "".join(lines)

    def _data_node_lines(self, placement: Placement) -> list[str]:
        values = self.live_options | self.restart_options | self.replication_login
        if self.spec.engine is Engine.SLOTKEEPER:
            values |= self.slotkeeper_tuning | self.slotkeeper_options
        if self.spec.mode is Mode.SENTINEL:
            values[PRIORITY] = "0"
        if self.spec.mode is not Mode.CLUSTER:
            return [*_lines(values), _line("replicaof", *map(str, NOBODY))]
        # A replica that wandered to another shard would undo the spread of a shard over machines.
        values |= {"cluster-enabled": "yes", "cluster-allow-replica-migration": "no"}
        return _lines(values | ({"tls-cluster": "yes"} if placement.tls else {}))

    def _sentinel_lines(self) -> list[str]:
        return [
            *(_lines({"tls-auth-clients": "optional"}) if self.spec.tls else []),
            _line("sentinel", "sentinel-user", SENTINEL_USER),
            _line("sentinel", "sentinel-pass", self.credentials.derived(SENTINEL_USER)[0]),
        ]


def patterns(marks: Iterable[str]) -> list[str]:
    return [f"~{mark}" for mark in dict.fromkeys(marks)]


def nameplate(member_name: str) -> str:
    """The line that a runtime adds to each member's own copy of the file."""
    return f"user {NAMEPLATE_USER} off ~{member_name}\n"


def _listening(placement: Placement) -> dict[str, str]:
    values = {"dir": placement.directory, "port": str(placement.port)}
    if tls := placement.tls:
        values |= {"port": "0", "tls-port": str(placement.port), "tls-replication": "yes"}
        values |= {"tls-ca-cert-file": tls.authority, "tls-cert-file": tls.chain, "tls-key-file": tls.key}
    return values


def _lines(values: Mapping[str, str]) -> list[str]:
    return [
        _line(name, *(value.split() or [""])) if name in options.MULTI_ARGUMENT else _line(name, value)
        for name, value in values.items()
    ]


def _line(name: str, *arguments: str) -> str:
    return " ".join([name, *map(_quoted, arguments)]) + "\n"


def _quoted(text: str) -> str:
    plain = (chr(b) if 32 <= b < 127 and b not in b'"\\' else f"\\x{b:02x}" for b in text.encode())
    return '"' + "".join(plain) + '"'


def _hashes(passwords: Iterable[str]) -> list[str]:
    return ["#" + hashlib.sha256(password.encode()).hexdigest() for password in passwords]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
