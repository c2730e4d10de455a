"""The record of the certificates that nodes may be serving.

Stock Redis and sentinels keep a certificate until the operator has reached them, which takes the old one. So
a runtime stores each one that it hands out, and drops the earlier ones once the cluster is Ready.
"""

import json
from collections.abc import Sequence
from dataclasses import astuple

from slotkeeper_operator.spec.credentials import Certificate

# A ca.crt may be a bundle of 200 kB, and the record shares a Secret's 1 MiB.
_MOST_EARLIER = 2


def earlier_than(wanted: Certificate, recorded: Sequence[Certificate]) -> tuple[Certificate, ...]:
    """Newest first. The oldest always stays: every node had it when the cluster was last Ready."""
    others = [certificate for certificate in recorded if certificate != wanted]
    del others[_MOST_EARLIER - 1 : -1]
    return tuple(others)


def to_record(certificates: Sequence[Certificate]) -> str:
    """It holds private keys."""
    return json.dumps([astuple(certificate) for certificate in certificates])


def from_record(record: str | bytes) -> tuple[Certificate, ...]:
    """One that is absent or damaged is empty, and is written anew."""
    try:
        return tuple(Certificate(*map(str, pems)) for pems in json.loads(record))
    except (ValueError, TypeError):
        return ()
