"""A file system that keeps no more through a power cut than POSIX promises."""

import errno
import os
from pathlib import Path

ROOT = Path("/data")

#: A node refuses to start on a log that ends in many more, and waits for a person.
MOST_ZEROS = 32 * 1024


def failure(code, path=None):
    return OSError(code, os.strerror(code), path and str(path))


class File:
    def __init__(self, data=b""):
        self.data = bytearray(data)
        self.synced = len(data)
        self.lock = None

    def lose_power(self, random):
        """Any part of what was not synced may be kept, and the length may have grown without the bytes."""
        size = len(self.data)
        if size > self.synced:
            kept = random.choice((self.synced, size, *[random.randint(self.synced, size)] * 3))
            self.data[kept:] = bytes(min(size - kept, MOST_ZEROS) if random.random() < 0.2 else 0)
        self.synced = len(self.data)


class Folder:
    def __init__(self):
        # Each state that its list of names has had since it was synced. The last is the present one.
        self.states = [{}]

    @property
    def entries(self):
        return self.states[-1]

    def change(self, changes):
        """None removes a name."""
        self.states.append({name: entry for name, entry in (self.entries | changes).items() if entry})

    def lose_power(self, random):
        self.states = [random.choice(self.states)]
        for entry in self.entries.values():
            entry.lose_power(random)

    def files(self):
        for name, entry in self.entries.items():
            if isinstance(entry, File):
                yield name, entry
            else:
                yield from ((f"{name}/{rest}", file) for rest, file in entry.files())


class Volume:
    def __init__(self, world, name):
        self.name = name
        self.root = Folder()
        self.used = False
        self.room = None
        """How many more bytes fit, if that is limited."""
        self.stalled_until = 0.0
        self._world = world
        self._sync_time = world.random.choice((0.0003, 0.002, 0.01))

    def sync_delay(self, already_waited=0.0):
        return max(self.stalled_until - self._world.now - already_waited, 0) + self._sync_time * (
            0.5 + self._world.random.random()
        )

    def find(self, path):
        parts, depth = path.parts, len(ROOT.parts)
        if parts[:depth] != ROOT.parts:
            raise failure(errno.ENOENT, path)
        entry = self.root
        for name in parts[depth:]:
            if not isinstance(entry, Folder):
                raise failure(errno.ENOTDIR, path)
            if (entry := entry.entries.get(name)) is None:
                raise failure(errno.ENOENT, path)
        return entry

    def survivors(self, name):
        """The least that a power cut could leave of a file at the top, in each way that it could go."""
        files = (state.get(name, File()) for state in self.root.states)
        return [bytes(file.data[: file.synced]) for file in files]

    def put(self, name, entry):
        """From outside, and for good. None removes."""
        self.root.states = [
            {key: value for key, value in (state | {name: entry}).items() if value}
            for state in self.root.states
        ]

    def lose_power(self):
        self.root.lose_power(self._world.random)
