"""Drives a program of programs/, which does its work through one stock client library.

A program is run as `PROGRAM MODE PORT...`, with the library's default settings unless TUNED is set. It reads
requests `KIND KEY VALUE`. Each appends VALUE to the list KEY and reads the list's last element back: by two
plain commands, in a transaction or in a script. It answers `ok ELEMENT` or `error CAUSE`, and never tries a
request again. It also subscribes to CHANNEL, and prints `heard MESSAGE`.
"""

import itertools
import os
import queue
import subprocess
import threading
from contextlib import suppress
from typing import NamedTuple

from tests.clients.builds import COMMANDS

NAME = "test"
CHANNEL = "news"
KINDS = ("plain", "transaction", "script")
_SCRIPT = "redis.call('RPUSH', KEYS[1], ARGV[1]) return redis.call('LINDEX', KEYS[1], -1)"
#: These libraries offer no MULTI on a cluster.
_NO_TRANSACTIONS = {("Jedis", "cluster"), ("Lettuce", "cluster")}
#: Enough to reach every shard. It shares no factor with the number of kinds, so each key meets each kind.
_KEYS = 13
_PAUSE = 0.02


class Outcome(NamedTuple):
    kind: str
    key: str
    value: int
    error: str | None


class Application:
    def __init__(self, name, mode, ports):
        """The name is the client's, which `+tuned` may follow."""
        self.name = name
        client, _, tuned = name.partition("+")
        self.kinds = ("plain", "script") if (client, mode) in _NO_TRANSACTIONS else KINDS
        self.keys = [f"{self.name}:{{{number}}}" for number in range(_KEYS)]
        self.outcomes = []
        self.heard = set()
        self._reported = 0
        self._answers = queue.SimpleQueue()
        self._stopping = threading.Event()
        settings = {"NAME": NAME, "CHANNEL": CHANNEL, "SCRIPT": _SCRIPT} | ({"TUNED": "1"} if tuned else {})
        self._process = subprocess.Popen(
            [*COMMANDS[client], mode, *map(str, ports)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            bufsize=0,
        )
        self._threads = [threading.Thread(target=work) for work in (self._read, self._work)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self.stop_working()
        with self._process:
            self._process.kill()
            for thread in self._threads:
                thread.join()

    def stop_working(self):
        self._stopping.set()

    def works_since(self, count):
        """Whether each key has met each kind after that many outcomes, and its last request went well."""
        # The first may have been under way already.
        fresh = self.outcomes[count + 1 :]
        return len(fresh) >= _KEYS * len(self.kinds) and not any(outcome.error for outcome in fresh[-_KEYS:])

    def take_errors(self):
        """Those since the last call."""
        fresh = self.outcomes[self._reported :]
        self._reported += len(fresh)
        return [f"{outcome.kind}: {outcome.error}" for outcome in fresh if outcome.error]

    def lost(self, reader):
        """The acknowledged writes that `reader`, a redis-py client, does not find."""
        acknowledged = [outcome for outcome in self.outcomes if not outcome.error]
        stored = {key: set(map(int, reader.lrange(key, 0, -1))) for key in self.keys}
        return [outcome for outcome in acknowledged if outcome.value not in stored[outcome.key]]

    def _work(self):
        requests = zip(itertools.cycle(self.kinds), itertools.cycle(self.keys), itertools.count())
        with suppress(BrokenPipeError):
            for kind, key, value in requests:
                if self._stopping.wait(_PAUSE):
                    return
                self._process.stdin.write(f"{kind} {key} {value}\n".encode())
                # The program's end is an answer too.
                answer = self._answers.get()
                self.outcomes.append(Outcome(kind, key, value, None if answer == f"ok {value}" else answer))

    def _read(self):
        for line in self._process.stdout:
            text = line.decode().strip()
            if text.startswith("heard "):
                self.heard.add(text.removeprefix("heard "))
            else:
                self._answers.put(text)
        self._answers.put("error the program has exited")
