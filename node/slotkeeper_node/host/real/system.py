"""What the operating system says of the machine and of this process."""

import os
import resource
import sys
from pathlib import Path

from slotkeeper_node.host.interface import ProcessorTimes
from slotkeeper_node.host.real import cgroups


class RealSystem:
    has_own_memory = True

    def __init__(self) -> None:
        kernel = os.uname()
        self.name = f"{kernel.sysname} {kernel.release} {kernel.machine}"
        self.python_version = sys.version.split()[0]
        # Before `dir` changes what a relative path means.
        self.executable = os.path.realpath(sys.argv[0])
        self.total_memory = os.sysconf("SC_PHYS_PAGES") * resource.getpagesize()

    def process_id(self) -> int:
        return os.getpid()

    def resident_size(self) -> int:
        try:
            return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
        except OSError:  # macOS, where only the peak is to be had, in bytes
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def memory_limit(self) -> int | None:
        return cgroups.memory_limit()

    def processor_times(self) -> ProcessorTimes:
        # macOS keeps no account of one thread.
        thread = getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN, thread))
        return ProcessorTimes(*(seconds for usage in usages for seconds in (usage.ru_stime, usage.ru_utime)))
