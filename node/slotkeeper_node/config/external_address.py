"""Where clients outside a cluster's network reach a member."""

import re
from ipaddress import IPv6Address
from typing import NamedTuple

LONGEST_HOST = 255

# A host reaches redirects, CLUSTER NODES and nodes.conf, where any other character could be read as syntax.
_NAME_OR_IPV4 = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_IPV6_CHARACTERS = re.compile(r"[0-9A-Fa-f:.]+")
_PORT = re.compile(r"[1-9][0-9]{0,4}")


class ExternalAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str) -> "ExternalAddress":
        """Reads what `str` gives, or raises ValueError."""
        host, _, port = text.rpartition(":")
        return cls.checked(host, port)

    @classmethod
    def checked(cls, host: str, port: str) -> "ExternalAddress":
        if len(host) > LONGEST_HOST:
            raise ValueError(f"the host must have at most {LONGEST_HOST} characters")
        if not (_NAME_OR_IPV4.fullmatch(host) or _is_ipv6(host)):
            raise ValueError("the host must be an IP address without brackets, or a host name")
        if not _PORT.fullmatch(port) or int(port) > 0xFFFF:
            raise ValueError("the port must be between 1 and 65535")
        return cls(host, int(port))


def _is_ipv6(host: str) -> bool:
    try:
        IPv6Address(host)
    except ValueError:
        return False
    # A zone may be any text, and means nothing on another machine.
    return bool(_IPV6_CHARACTERS.fullmatch(host))
