"""What all of a sentinel's parts share: who it is, its epoch, and its senses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from slotkeeper_node.sentinel.addresses import Names
from slotkeeper_node.sentinel.options import Options, Timings
from slotkeeper_node.sentinel.outbox import Outbox

# Epochs travel as signed 64-bit numbers. This leaves room to count on from the largest one accepted.
LARGEST_EPOCH = 2**62


@dataclass
class Context:
    clock: Callable[[], int]
    """Milliseconds that never go back."""
    random: Random
    look_up: Callable[[str], str | None]
    port: int
    own_password: str = field(default="", repr=False)
    """Tried on other sentinels unless sentinel-pass is set."""

    my_id: str = ""
    epoch: int = 0
    tilted_at: int | None = None
    """Set while the process has lately been too slow to trust its own timers."""
    options: Options = field(default_factory=Options)
    timings: Timings = field(default_factory=Timings)
    outbox: Outbox = field(default_factory=Outbox)

    def __post_init__(self) -> None:
        self.my_id = self.my_id or self.random.randbytes(20).hex()
        self.names = Names(self.options, self.look_up)
