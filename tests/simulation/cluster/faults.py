"""The accidents that a seed draws from."""

from contextlib import suppress

from slotkeeper_node.cluster.admin import RefusedError


class Faults:
    def __init__(self, cluster):
        self._cluster = cluster
        self._world = cluster.world
        self._random = cluster.world.random
        self._data_was_lost = False
        every_kind = [
            self.kill,
            self.kill_several,
            self.crash_between_effects,
            self.crash_voters,
            self.lose_data,
            self.stop,
            self.pause,
            self.isolate,
            self.split,
            self.cut_one_way,
            self.cut_one_pair,
            self.refuse,
            self.degrade_network,
            self.slow_disk,
            self.fail_over,
            self.force_many_failovers,
            self.bump_epoch,
            self.swap_addresses,
        ]
        # A few kinds at a time meet each other far more often than all of them would.
        self._kinds = self._random.sample(every_kind, self._random.randint(2, 8))

    def strike(self):
        fault, node = self._random.choice(self._kinds), self._random.choice(self._cluster.nodes)
        if node.running:
            node.note(f"fault: {fault.__name__}")
            fault(node)

    def heal(self):
        network = self._cluster.network
        network.loss, network.latency = 0, 2
        network.heal()
        for node in self._cluster.nodes:
            node.effects_until_crash = None
            node.disk.latency = (1, 8)
            node.process.resume()
            node.start()

    def _later(self, action, *args):
        self._world.after(self._random.choice((10, 150, 600, 1500, 2500)), action, *args)

    def _running(self):
        return [node for node in self._cluster.nodes if node.running]

    def kill(self, node):
        node.kill(power_off=self._random.random() < 0.4)
        self._later(node.start)

    def kill_several(self, _):
        for node in self._running():
            if self._random.random() < 0.35:
                self.kill(node)

    def crash_between_effects(self, node):
        node.effects_until_crash = self._random.randrange(30)

    def crash_voters(self, _):
        """Aims crashes at the few milliseconds of an election."""
        for node in self._running():
            if self._random.random() < 0.4:
                node.effects_until_crash = self._random.randrange(1, 6)
        self.force_many_failovers(None)

    def lose_data(self, node):
        """Once at most, and never the last in-sync copy: nothing is promised beyond that."""
        in_sync = node.data.in_sync
        if not self._data_was_lost and not (
            node.options.sync and node.is_primary and not (in_sync and in_sync.electable)
        ):
            self._data_was_lost = True
            node.kill(lose_data=True)
            self._later(node.start)

    def stop(self, node):
        process = node.process
        node.stop()
        self._world.after(200, self._restart_once_stopped, node, process)

    def _restart_once_stopped(self, node, process):
        if process.alive:
            self._world.after(200, self._restart_once_stopped, node, process)
        else:
            node.start()

    def pause(self, node):
        node.process.pause()
        self._later(node.process.resume)

    def _cut(self, sources, targets, **direction):
        self._cluster.network.cut([n.host for n in sources], [n.host for n in targets], **direction)
        self._world.after(self._random.choice((300, 1200, 2000, 3500)), self._cluster.network.heal)

    def isolate(self, node):
        self._cut([node], self._cluster.nodes)

    def split(self, _):
        side = [node for node in self._cluster.nodes if self._random.random() < 0.4]
        self._cut(side, [node for node in self._cluster.nodes if node not in side])

    def cut_one_way(self, node):
        self._cut(*self._random.sample([[node], self._cluster.nodes], 2), both_ways=False)

    def cut_one_pair(self, node):
        self._cut([node], [self._random.choice(self._cluster.nodes)])

    def refuse(self, node):
        network, hosts = self._cluster.network, [each.host for each in self._cluster.nodes]
        others = self._random.choice((hosts, self._random.sample(hosts, 1)))
        network.refuse(others, [node.host])
        if self._random.random() < 0.6:
            network.refuse([node.host], others)
        self._later(network.heal)

    def degrade_network(self, _):
        network = self._cluster.network
        network.loss, network.latency = self._random.choice(((0.02, 2), (0.1, 2), (0, 150), (0, 2)))

    def slow_disk(self, node):
        node.disk.latency = (50, 1500)

    def fail_over(self, node, *, force=False):
        with suppress(RefusedError):
            node.do(node.admin.fail_over, force=force)

    def force_many_failovers(self, _):
        for node in self._running():
            if node.running and self._random.random() < 0.7:
                self.fail_over(node, force=True)

    def bump_epoch(self, node):
        if node.is_primary:
            node.do(node.view.bump_epoch)

    def swap_addresses(self, node):
        other = self._random.choice(self._running())
        for moving in dict.fromkeys((node, other)):
            moving.kill()
            self._later(moving.start)
        node.host, other.host = other.host, node.host
