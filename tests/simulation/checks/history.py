"""What befell each member, and when."""

from dataclasses import dataclass
from math import inf

#: While one of these lasts, a member may fail to answer.
OUT_OF_REACH = ("down", "frozen", "cut", "full")
#: Links take this long to come back: a retransmission, a SYN that is sent again, a pause between dials.
RECOVERY = 1.3


@dataclass(eq=False)
class Mishap:
    kind: str
    pod: object
    start: float
    end: float


class History:
    def __init__(self, world):
        self.mishaps = []
        self._world = world

    def begin(self, kind, pod):
        self.mishaps.append(mishap := Mishap(kind, pod, self._world.now, inf))
        return mishap

    def end(self, kind, pod):
        for mishap in self.mishaps:
            if mishap.kind == kind and mishap.pod is pod and mishap.end == inf:
                mishap.end = self._world.now

    def note(self, kind, pod, duration=0.0):
        self.begin(kind, pod).end = self._world.now + duration

    def find(self, kinds, pods, start, end):
        """Those that overlap the period. None stands for any member."""
        return [
            mishap
            for mishap in self.mishaps
            if mishap.kind in kinds
            and (pods is None or mishap.pod in pods)
            and mishap.start <= end
            and mishap.end >= start
        ]

    def absences(self, pod, at_least, *, redials_while_busy):
        """(start, end) of each time that it may have gone unheard for so long."""
        spans = []
        for mishap in self.find((*OUT_OF_REACH, "busy"), [pod], -inf, inf):
            # A node that is only busy is spoken for, over links that may not survive a reset.
            muted = not redials_while_busy and self.find(("reset",), [pod], mishap.start, mishap.end)
            counts = mishap.kind != "busy" or bool(muted)
            # A sentinel that was answered MISCONF asks again only a second later.
            end = mishap.end + RECOVERY * (mishap.kind in ("cut", "full"))
            if spans and mishap.start <= spans[-1][1] + at_least / 2:
                spans[-1] = [spans[-1][0], max(spans[-1][1], end), spans[-1][2] or counts]
            else:
                spans.append([mishap.start, end, counts])
        return [(start, end) for start, end, counts in spans if counts and end - start >= at_least]
