"""What `sentinel` lines and SENTINEL commands can set. A field is named after its directive."""

from dataclasses import dataclass, field, fields
from typing import Any

from slotkeeper_node.config.kinds import Flag, Integer, Kind, Text

_POSITIVE = Integer(1)


@dataclass(slots=True)
class Options:
    resolve_hostnames: bool = False
    announce_hostnames: bool = False
    announce_ip: str = ""
    announce_port: int = 0
    sentinel_user: str = ""
    sentinel_pass: str = field(default="", repr=False)
    deny_scripts_reconfig: bool = True


@dataclass(slots=True)
class PrimaryOptions:
    quorum: int
    down_after_milliseconds: int
    failover_timeout: int
    parallel_syncs: int = 1
    master_reboot_down_after_period: int = 0
    auth_user: str = ""
    auth_pass: str = field(default="", repr=False)
    notification_script: str = ""
    client_reconfig_script: str = ""


@dataclass(slots=True)
class Timings:
    """In milliseconds. SENTINEL DEBUG changes them, for tests."""

    info_period: int = 10_000
    ping_period: int = 1000
    ask_period: int = 1000
    publish_period: int = 2000
    default_down_after: int = 30_000
    default_failover_timeout: int = 180_000
    tilt_trigger: int = 2000
    tilt_period: int = 30_000
    slave_reconf_timeout: int = 10_000
    min_link_reconnect_period: int = 15_000
    election_timeout: int = 10_000
    script_max_runtime: int = 60_000
    script_retry_delay: int = 30_000


@dataclass(frozen=True)
class Setting:
    """One field of one of the classes above."""

    attribute: str
    kind: Kind[Any]

    def assign(self, target: object, text: str) -> None:
        """Raises ConfigError."""
        setattr(target, self.attribute, self.kind.parse(text))

    def show(self, source: object) -> str:
        return self.kind.render(getattr(source, self.attribute))


def _settings(holder: type, **kinds: Kind[Any]) -> dict[str, Setting]:
    usual: dict[object, Kind[Any]] = {bool: Flag(), str: Text(), int: _POSITIVE}
    return {
        each.name.replace("_", "-"): Setting(each.name, kinds.get(each.name, usual[each.type]))
        for each in fields(holder)
    }


GLOBAL_SETTINGS = _settings(Options, announce_port=Integer(0, 65_535))
PRIMARY_SETTINGS = _settings(PrimaryOptions, master_reboot_down_after_period=Integer())
# Valkey's name for it. A file is written with the one that both lines read.
PRIMARY_ALIASES = {"primary-reboot-down-after-period": "master-reboot-down-after-period"}
TIMING_SETTINGS = _settings(Timings)
