"""What INFO tells of a simulated machine. Even the length of a real figure would change a seed's course."""

from slotkeeper_node.host.interface import ProcessorTimes


class System:
    name = "simulated"
    python_version = "3"
    executable = "/slotkeeper-server"
    total_memory = 2**33
    has_own_memory = False

    def __init__(self, world):
        self._world = world

    def process_id(self):
        return 1

    def resident_size(self):
        return 2**26

    def memory_limit(self):
        return self._world.memory_limit

    def processor_times(self):
        return ProcessorTimes(0, 0, 0, 0)
