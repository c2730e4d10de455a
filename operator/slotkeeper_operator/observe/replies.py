"""Reading what nodes say about themselves."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from slotkeeper_operator.members import Address
from slotkeeper_operator.picture import Link, Log, Peer, Watch
from slotkeeper_operator.position import UNKNOWN, Position
from slotkeeper_operator.slots import NO_SLOTS, Slots
from slotkeeper_operator.spec import Engine
from slotkeeper_operator.status import SetAside

Info = Mapping[str, str]

_OVERHEADS = ("used_memory_startup", "mem_replication_backlog", "mem_cluster_links", "mem_clients_normal")
# A replica acknowledges every second, and the primary counts in whole ones.
_LONGEST_LAG = 2
# The first release of each line that may write a snapshot format which Slotkeeper does not read.
_TOO_NEW = {"valkey_version": (10, 0), "redis_version": (8, 9)}
#: The commands with which Valkey and Redis change data, and which Slotkeeper lacks.
FOREIGN_WRITES = (
    *("ardel", "ardelrange", "arinsert", "armset", "arring", "arseek", "arset", "delex", "delifeq", "increx"),
    *("vadd", "vrem", "vsetattr", "xackdel", "xcfgset", "xdelex", "xnack"),
)


def parse_info(reply: bytes) -> Info:
    lines = reply.decode(errors="replace").splitlines()
    return {name: value for name, colon, value in (line.partition(":") for line in lines) if colon}


def parse_pairs(reply: Sequence[Any]) -> dict[str, Any]:
    return {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}


def user_fields(reply: Sequence[Any] | None) -> tuple[str, tuple[str, ...]]:
    """From ACL GETUSER: the first password hash, and the key patterns."""
    if reply is None:
        return "", ()
    user = parse_pairs(reply)
    patterns = tuple(pattern.removeprefix("~") for pattern in user["keys"].decode().split())
    return b"".join(user["passwords"][:1]).decode(), patterns


def foreign_writes(info: Info) -> tuple[str, ...]:
    """From INFO commandstats."""
    return tuple(
        name for name in FOREIGN_WRITES if not info.get(f"cmdstat_{name}", "calls=0,").startswith("calls=0,")
    )


def software_fields(info: Info) -> dict[str, Any]:
    line = "valkey_version" if "valkey_version" in info else "redis_version"
    release = tuple(map(int, re.findall(r"\d+", info[line])[:2]))
    return {
        "engine": Engine.SLOTKEEPER if "slotkeeper_version" in info else Engine.REDIS,
        "release": release,
        "too_new": release >= _TOO_NEW[line],
        "hides_field_deadlines": release == (7, 4) and "slotkeeper_version" not in info,
        "shares_marks": line == "valkey_version" and release >= (8, 0),
    }


def data_fields(info: Info) -> dict[str, Any]:
    used = int(info.get("used_memory", 0))
    return {
        "keys": sum(int(database["keys"]) for database in _numbered(info, "db")),
        "has_functions": int(info.get("number_of_libraries", 0)) > 0,
        "used_memory": used,
        "data_memory": max(used - sum(int(info.get(name, 0)) for name in _OVERHEADS), 0),
        "max_memory": int(info.get("maxmemory", 0)),
        "position": _position(info),
        "log": _log(info),
        "set_aside": _set_aside(info),
    }


def _position(info: Info) -> Position:
    """Without the field, it is read from the streams that Redis names. Any byte of them may be a write."""
    if "position" in info:
        return Position.parse(info["position"])
    offset = int(info["master_repl_offset"])
    # With no backlog a count says nothing, unless a replica has just read it from a snapshot. After loading
    # its log Redis has a new ID, and from release 8 on an offset too.
    from_snapshot = info["role"] != "master" and info.get("aof_enabled") != "1"
    if offset == 0 or (info["repl_backlog_active"] == "0" and not from_snapshot):
        return UNKNOWN
    latest = info["master_replid"], offset
    earlier = info["master_replid2"], int(info["second_repl_offset"]) - 1
    return Position(latest, (latest, earlier) if earlier[1] > 0 else (latest,))


def _log(info: Info) -> Log:
    """Redis does not count the base file that it makes on a new volume."""
    if "slotkeeper_version" in info or not (size := int(info.get("aof_current_size", 0))):
        return Log.ABSENT
    return Log.WRITTEN if 0 < int(info["aof_base_size"]) < size else Log.BARE


def _set_aside(info: Info) -> SetAside | None:
    if not (time := int(info.get("set_aside_time", 0))):
        return None
    return SetAside(time=time, outcome=info["set_aside_status"], key_count=int(info["set_aside_keys"]))


def replication_fields(info: Info) -> dict[str, Any]:
    online = (replica for replica in _numbered(info, "slave") if replica["state"] == "online")
    lags = {Address(replica["ip"], int(replica["port"])): int(replica["lag"]) for replica in online}
    fields: dict[str, Any] = {
        "offset": int(info.get("slave_repl_offset") or info["master_repl_offset"]),
        "feeds": frozenset(lags),
        "unheard": frozenset(address for address, lag in lags.items() if lag > _LONGEST_LAG),
        "handing_over": info.get("master_failover_state", "no-failover") != "no-failover",
    }
    if info.get("durability") == "sync":
        fields["durability_state"] = info["durability_state"]
        if info["role"] == "master":
            fields["in_sync"] = frozenset(filter(None, info["durability_in_sync_ids"].split(",")))
    if info["role"] != "master":
        down_for = int(info.get("master_link_down_since_seconds", 0))
        fields["link"] = Link(
            Address(info["master_host"], int(info["master_port"])),
            up=info["master_link_status"] == "up",
            was_up=down_for != -1,
            down_for=max(down_for, 0),
            problem=info.get("master_link_problem", ""),
            quiet=int(info.get("master_last_io_seconds_ago", 0)) > _LONGEST_LAG,
        )
    return fields


def cluster_fields(nodes_reply: bytes, info_reply: bytes, *, shares_marks: bool = False) -> dict[str, Any]:
    lines = [line.split(" ") for line in nodes_reply.decode().splitlines()]
    mine = next(words for words in lines if "myself" in words[2])
    myself = _peer(mine)
    open_slots = [mark for word in mine[8:] if (mark := re.match(r"\[(\d+)-([<>])-(\w+)", word))]
    echoes = NO_SLOTS
    if shares_marks and myself.primary_id:
        echoes, open_slots = Slots.of(int(mark[1]) for mark in open_slots), []
    destinations: dict[str, Slots] = defaultdict(Slots)
    for mark in open_slots:
        if mark[2] == ">":
            destinations[mark[3]] |= Slots.of([int(mark[1])])
    return {
        "id": myself.id,
        "primary_id": myself.primary_id,
        "epoch": myself.epoch,
        "slots": myself.slots,
        "importing": Slots.of(int(mark[1]) for mark in open_slots if mark[2] == "<"),
        "migrating": Slots.union(destinations.values()),
        "destinations": dict(destinations),
        "echoes": echoes,
        "peers": frozenset(map(_peer, lines)),
        "serving": parse_info(info_reply)["cluster_state"] == "ok",
    }


def external_fields(option_reply: Sequence[bytes], info_reply: bytes) -> dict[str, Any]:
    found = re.findall(r"(?m)^external_(\w+):host=(.+),port=(\d+)", info_reply.decode())
    return {
        "external_port": int(option_reply[1]) if option_reply else None,
        "externals": {node_id: Address(host, int(port)) for node_id, host, port in found},
    }


def parse_watch(primary: Sequence[Any], replicas: Sequence[Any], sentinels: Sequence[Any]) -> Watch:
    """From SENTINEL MASTER, REPLICAS and SENTINELS."""
    fields = parse_pairs(primary)
    return Watch(
        _address(fields),
        quorum=int(fields["quorum"]),
        epoch=int(fields["config-epoch"]),
        failing_over=b"failover_in_progress" in fields["flags"],
        primary_down=b"s_down" in fields["flags"],
        replicas=frozenset(_address(parse_pairs(replica)) for replica in replicas),
        sentinels=frozenset((peer["runid"].decode(), _address(peer)) for peer in map(parse_pairs, sentinels)),
    )


def _address(fields: Mapping[str, bytes]) -> Address:
    return Address(fields["ip"].decode(), int(fields["port"]))


def _numbered(info: Info, prefix: str) -> list[dict[str, str]]:
    """Lines such as `db0:keys=1,expires=0`."""
    texts = (text for name, text in info.items() if name.startswith(prefix) and name[len(prefix) :].isdigit())
    return [dict(pair.split("=", 1) for pair in text.split(",")) for text in texts]


def _peer(words: Sequence[str]) -> Peer:
    node_id, endpoint, flags, primary_id, _, _, epoch, _, *slots = words
    owned = " ".join(word for word in slots if not word.startswith("["))
    return _shared_peer(node_id, endpoint, flags.removeprefix("myself,"), primary_id, epoch, owned)


@lru_cache(maxsize=8192)
def _shared_peer(node_id: str, endpoint: str, flags: str, primary_id: str, epoch: str, slots: str) -> Peer:
    """Every node repeats nearly the same lines, so each is parsed and held once."""
    host, _, port = endpoint.partition("@")[0].rpartition(":")
    replica = "slave" in flags
    return Peer(
        node_id,
        address=Address(host, int(port)) if host and "noaddr" not in flags else None,
        primary_id=primary_id if replica else None,
        epoch=0 if replica else int(epoch),
        slots=Slots.parse(slots.split()),
        failing=bool({"fail", "fail?"} & set(flags.split(","))),
        handshake="handshake" in flags,
    )
