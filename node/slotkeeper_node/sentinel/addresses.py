"""Where an instance is: an IP address or, if allowed, a host name."""

import ipaddress
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from slotkeeper_node.sentinel.options import Options

_HOST_NAME = re.compile(r"[\w.-]{1,255}", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@lru_cache(maxsize=1024)
def literal_ip(host: str) -> str:
    """The address in its usual spelling, or "" if `host` is not one."""
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return ""


class Names:
    def __init__(self, options: Options, look_up: Callable[[str], str | None]) -> None:
        """`look_up` answers at once: an IP address, "" if the name has none, or None if it cannot say yet."""
        self._options = options
        self._look_up = look_up

    def is_usable(self, host: str) -> bool:
        return bool(literal_ip(host) or (self._options.resolve_hostnames and _HOST_NAME.fullmatch(host)))

    def is_pending(self, host: str) -> bool:
        return not literal_ip(host) and self.is_usable(host) and self._look_up(host) is None

    def ip(self, host: str) -> str:
        return literal_ip(host) or (self.is_usable(host) and self._look_up(host)) or ""

    def same(self, one: Address, other: Address) -> bool:
        if one.port != other.port:
            return False
        return one.host.lower() == other.host.lower() or "" != self.ip(one.host) == self.ip(other.host)

    def announced(self, address: Address) -> Address:
        """As clients and other sentinels are told it."""
        if self._options.announce_hostnames:
            return address
        return Address(self.ip(address.host) or address.host, address.port)
