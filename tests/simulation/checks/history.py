"""What befell each member, and when."""

from dataclasses import dataclass
from math import inf

#: While one of these lasts, a member may fail to answer.
OUT_OF_REACH = ("down", "frozen", "cut", "full")
#: A link that is dialled anew may take this long to come back: its SYN is sent again after a second.
RECOVERY = 1.3


@dataclass(eq=False)
class Mishap:
    kind: str
    pod: object
    start: float
    end: float
    #: Of a cut or a reset: its effect, its two sides and its ports.
    obstacle: object = None

    def overlaps(self, start, end):
        return self.start <= end and self.end >= start


class History:
    def __init__(self, world):
        self.mishaps = []
        self.words = []
        """(time, shard) of each loss that the user accepted."""
        self._world = world
        self._addresses = {}

    @property
    def pods(self):
        """All that ever ran."""
        return list(self._addresses)

    def note_address(self, pod):
        self._addresses.setdefault(pod, []).append((self._world.now, pod.ip))

    def begin(self, kind, pod, obstacle=None):
        self.mishaps.append(mishap := Mishap(kind, pod, self._world.now, inf, obstacle))
        return mishap

    def end(self, kind, pod):
        for mishap in self.mishaps:
            if mishap.kind == kind and mishap.pod is pod and mishap.end == inf:
                mishap.end = self._world.now

    def note(self, kind, pod, duration=0.0, obstacle=None):
        self.begin(kind, pod, obstacle).end = self._world.now + duration

    def find(self, kinds, pods, start, end):
        """Those that overlap the period. None stands for any member."""
        return [
            mishap
            for mishap in self.mishaps
            if mishap.kind in kinds and (pods is None or mishap.pod in pods) and mishap.overlaps(start, end)
        ]

    def between(self, kinds, one, other, port, start, end):
        """Those of the links on which either dials the other at this port."""
        return [
            mishap
            for mishap in self.find(kinds, None, start, end)
            if any(
                mishap.obstacle.meets(near, far, port) or mishap.obstacle.meets(far, near, port)
                for near in self._addresses_during(one, mishap)
                for far in self._addresses_during(other, mishap)
            )
        ]

    def _addresses_during(self, pod, mishap):
        moves = self._addresses.get(pod, [])
        before = [ip for time, ip in moves if time <= mishap.start]
        return before[-1:] + [ip for time, ip in moves if mishap.start < time <= mishap.end]
