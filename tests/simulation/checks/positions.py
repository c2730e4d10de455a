"""A copy that starts from its files ranks above every copy that held less.

A wrong position loses data only in a rare mix of faults, so it is checked by itself.
"""

from collections import defaultdict
from math import inf
from typing import NamedTuple

from tests.simulation.deployment.probe import fields_of


class Claim(NamedTuple):
    pod: object
    offset: int
    contents: dict


class Positions:
    def __init__(self, site):
        self._site = site
        # By the stream of the last write.
        self._claims = defaultdict(list)

    def note(self, pod, contents, *, restarted=False):
        last_write = fields_of(pod.node, "INFO", "replication")["position"].partition("/")[0]
        stream, _, offset = last_write.partition("@")
        if offset:
            claim = Claim(pod, int(offset), contents)
            for earlier in self._claims[stream] if restarted else ():
                if earlier.pod is pod or not self._may_fall_short(pod):
                    _check_order(claim, earlier)
            self._claims[stream].append(claim)

    def _may_fall_short(self, pod):
        """Of a point that another copy reached within a torn batch, whose heartbeats the log lacks."""
        return self._site.history.find(("power",), [pod], 0, inf)


def _check_order(claim, other):
    if claim.offset < other.offset:
        for key, items in other.contents.items():
            fuller = isinstance(items, tuple) and len(claim.contents.get(key, ())) > len(items)
            assert not fuller, (
                f"{claim.pod} starts at offset {claim.offset} with more of {key} "
                f"than {other.pod} had at {other.offset}"
            )
