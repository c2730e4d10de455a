"""What runs beside a simulated process's event loop: threads, forks and watchdogs."""

import asyncio
from collections import deque
from contextlib import suppress

from greenlet import getcurrent, greenlet

from slotkeeper_node.host import HOST
from slotkeeper_node.host.interface import Worker
from slotkeeper_node.server.busy.stand_in import stand_in

LONGEST_WAKE_UP = 200e-6
STAND_IN_START_UP = 0.08


def running_thread():
    return getattr(getcurrent(), "thread", None)


class Thread(Worker):
    """A job has a stack of its own, so it can wait for the disk halfway, and be killed there."""

    def __init__(self, process):
        super().__init__()
        # It is kept between jobs, because a new one costs more than most of them.
        self.stack = greenlet(self._work)
        self.stack.thread = self
        self._process = process
        self._jobs = deque()
        self._busy = self._hurried = self._overdue = False
        self._alarm = 0

    def do(self, job):
        self._jobs.append(job)
        if not self._busy:
            self._busy = True
            self._wake_in(self._process.world.random.uniform(0, LONGEST_WAKE_UP))

    def join(self):
        if self._busy:
            self._hurried = True
            self._switch()
            self._hurried = False

    def stop(self):
        """An idle thread costs nothing here."""

    def sleep(self, seconds):
        if self._hurried:
            self._process.loop.held_until += seconds
        else:
            self._wake_in(seconds)
            self.stack.parent.switch()

    def wake(self):
        if self._overdue:
            self._wake_in(0)

    def _wake_in(self, seconds):
        self._alarm += 1
        self._process.world.after(seconds, self._resume, self._alarm)

    def _resume(self, alarm):
        if alarm == self._alarm and self._process.alive:
            self._overdue = self._process.frozen
            if not self._overdue:
                self._process.enter()
                self._switch()

    def _switch(self):
        self._alarm += 1
        self._overdue = False
        self.stack.parent = getcurrent()
        self.stack.switch()

    def _work(self):
        while True:
            while self._jobs and self._process.alive:
                self._jobs.popleft()()
            self._busy = False
            self.stack.parent.switch()


class Fork:
    """The whole output is made at once, which fixes its moment as a fork does, and written bit by bit."""

    def __init__(self, process, fd, produce, on_end):
        self._pieces = []
        self._failure = produce(self._pieces.append)
        self._fd = HOST.disk.dup(fd)
        self._thread = process.threads.worker("fork")
        self._on_end = on_end
        self._released = False

    def release(self):
        if not self._released:
            self._released = True
            self._thread.do(self._write)

    def kill(self):
        self._failure = "its process was ended by signal 9"
        self.release()

    def _write(self):
        try:
            for piece in self._pieces:
                self._thread.sleep(0.001)
                if self._failure is None:
                    HOST.disk.write_all(self._fd, piece)
        except OSError as error:
            self._failure = error.strerror
        HOST.disk.close(self._fd)
        self._thread.tell(lambda failure: self._on_end(failure, 0), self._failure)


class Watchdog:
    def __init__(self, process, period):
        self._process = process
        self._period = period
        self._due = process.world.now + period
        self._watching = self._stopped = False

    def expect_turn(self, within):
        self._due = self._process.world.now + within

    def stop(self):
        self._stopped = True

    def watch(self):
        if not self._watching:
            self._watching = True
            self._process.world.after(self._process.world.random.uniform(0, self._period), self._check)

    def rest(self, *, silently=False):
        self._watching = False

    def _check(self):
        process = self._process
        if self._stopped or not process.alive or process.world.now >= process.busy_until:
            self.rest()
            return
        if process.world.now > self._due and not process.frozen:
            self._pulse()
        process.world.after(self._period, self._check)


class FileWatchdog(Watchdog):
    error_number = 0

    def __init__(self, process, period, fd):
        super().__init__(process, period)
        self._file = process.descriptors[fd].entry

    def _pulse(self):
        process = self._process
        process.world.after(process.volume.sync_delay(), self._cover, len(self._file.data))

    def _cover(self, size):
        if self._process.alive:
            self._file.synced = max(self._file.synced, size)


class SocketWatchdog(Watchdog):
    _sockets = ()

    def signal_on(self, sockets):
        self._sockets = sockets

    def _pulse(self):
        for fd in self._sockets:
            self._process.descriptors[fd].end.send(b"\n")


class ProgramWatchdog(Watchdog):
    """Runs the real stand-in, in a process of its own."""

    _brief, _program, _input = b"", None, None

    def brief(self, text):
        self._brief = text

    def rest(self, *, silently=False):
        super().rest()
        if self._program:
            self._program.kill(silently=silently)
        self._program = None

    def _pulse(self):
        if self._program is None:
            node = self._process
            self._program = type(node)(f"{node.name}'", node.network.network, node.ip)
            self._program.loop.held_until = node.world.now + STAND_IN_START_UP
            self._input = asyncio.StreamReader(loop=self._program.loop)
            self._input.feed_data(self._brief)
            self._program.run(stand_in(self._input))
        self._input.feed_data(b"\n")


class Threads:
    def __init__(self, process):
        self._process = process
        self._threads = []
        self._watchdogs = []

    def worker(self, name, *, finish_at_exit=False):
        self._threads.append(thread := Thread(self._process))
        return thread

    def fork(self, fd, produce, on_end):
        return Fork(self._process, fd, produce, on_end)

    def run_apart(self, work):
        work.close()
        raise NotImplementedError("MIGRATE inside a transaction or script is left to real processes")

    def file_watchdog(self, period, fd):
        self._watchdogs.append(watchdog := FileWatchdog(self._process, period, fd))
        return watchdog

    def socket_watchdog(self, period):
        self._watchdogs.append(watchdog := SocketWatchdog(self._process, period))
        return watchdog

    def program_watchdog(self, period, command):
        self._watchdogs.append(watchdog := ProgramWatchdog(self._process, period))
        return watchdog

    def watch_over_loop(self):
        for watchdog in self._watchdogs:
            watchdog.watch()

    def wake(self):
        for thread in self._threads:
            thread.wake()

    def end(self, *, silently):
        for watchdog in self._watchdogs:
            watchdog.rest(silently=silently)

    def unwind(self):
        for thread in self._threads:
            if thread.stack:
                thread.stack.parent = getcurrent()
                with suppress(Exception):
                    thread.stack.throw()
