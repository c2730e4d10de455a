"""The one seam between a node and the machine: its clock, randomness, disk, network and threads.

A process has one host, as it has one running event loop, and compiled code reads it too. So parts find it
here, in `HOST`, where the simulator puts its own. Timers and outgoing connections belong to the event loop.
"""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from slotkeeper_node.host import clock
from slotkeeper_node.host.disk import Disk
from slotkeeper_node.host.interface import Clock, Network, System, Threads
from slotkeeper_node.host.real.disk import RealDisk
from slotkeeper_node.host.real.network import RealNetwork
from slotkeeper_node.host.real.system import RealSystem
from slotkeeper_node.host.real.threads import RealThreads


@dataclass
class Host:
    clock: Clock
    random: Random
    entropy: Callable[[int], bytes]
    """So many bytes that nobody can guess."""
    disk: Disk
    network: Network
    threads: Threads
    system: System


def real_host() -> Host:
    return Host(time, Random(), os.urandom, RealDisk(), RealNetwork(), RealThreads(), RealSystem())


def use(host: Host) -> None:
    """Everything that runs from now on runs on `host`."""
    vars(HOST).update(vars(host))
    clock.follow(None if host.clock is time else host.clock.time_ns)


HOST = real_host()
