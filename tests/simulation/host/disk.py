"""A process's calls on its volume and on its pipes."""

import errno
import io
import os
import stat

from slotkeeper_node.host.disk import Disk
from tests.simulation.host.threads import running_thread
from tests.simulation.host.volume import File, Folder, failure

PLENTY = 2**40
PIPE_SIZE = 2048
PIPE_POLL = 0.001


class Opened:
    """A file or a folder, shared by the descriptors that `dup` makes."""

    def __init__(self, entry):
        self.entry = entry
        self.holders = 1

    def release(self):
        self.holders -= 1
        if not self.holders and getattr(self.entry, "lock", None) is self:
            self.entry.lock = None


class FileReader(io.BytesIO):
    def __init__(self, process, data):
        super().__init__(data)
        self._world = process.world

    def read(self, size=-1):
        if self._world.read_time and (thread := running_thread()):
            thread.sleep(self._world.read_time)
        return super().read(size)


class PipeEnd(Opened):
    def __init__(self, process, contents):
        super().__init__(contents)
        self.process, self.other, self.fd = process, None, process.describe(self)

    @property
    def is_readable(self):
        return bool(self.entry) or not self.other.holders

    def release(self):
        self.holders -= 1
        self.process.loop.readable(self.other.fd)


class ProcessDisk(Disk):
    def __init__(self, process, volume):
        self._process = process
        self._volume = volume

    def _act(self):
        if not self._process.may_act():
            raise failure(errno.EIO)

    def _opened(self, fd):
        if fd not in self._process.descriptors:
            raise failure(errno.EBADF)
        return self._process.descriptors[fd]

    def _rename(self, path, entry):
        self._act()
        self._volume.find(path.parent).change({path.name: entry})

    def _create(self, path, entry):
        if self.exists(path):
            raise failure(errno.EEXIST, path)
        self._rename(path, entry)

    def open(self, path, flags, mode=0o666):
        if flags & os.O_CREAT and (flags & os.O_EXCL or not self.exists(path)):
            self._create(path, File())
        entry = self._volume.find(path)
        if flags & os.O_TRUNC:
            self.truncate(path, 0)
        return self._process.describe(Opened(entry))

    def pipe(self, size):
        contents = bytearray()
        reading, writing = PipeEnd(self._process, contents), PipeEnd(self._process, contents)
        reading.other, writing.other = writing, reading
        return reading.fd, writing.fd

    def read(self, fd, size):
        if not (pipe := self._opened(fd)).is_readable:
            raise failure(errno.EAGAIN)
        data = bytes(pipe.entry[:size])
        del pipe.entry[:size]
        return data

    def write(self, fd, data):
        """Nodes only ever append."""
        if isinstance(opened := self._opened(fd), PipeEnd):
            return self._write_to_pipe(opened, data)
        self._act()
        volume, size = self._volume, len(data)
        if volume.room is not None:
            if not (size := min(size, volume.room)):
                raise failure(errno.ENOSPC)
            volume.room -= size
        opened.entry.data += data[:size]
        return size

    def _write_to_pipe(self, pipe, data):
        while len(pipe.entry) >= PIPE_SIZE and pipe.other.holders:
            self._process.wait(PIPE_POLL)
        if not pipe.other.holders:
            raise failure(errno.EPIPE)
        pipe.entry += data[:PIPE_SIZE]
        self._process.loop.readable(pipe.other.fd)
        return min(len(data), PIPE_SIZE)

    def fsync(self, fd):
        """It covers only what was there when it began."""
        entry = self._opened(fd).entry
        covered = len(entry.data) if isinstance(entry, File) else entry.entries
        self._process.wait_for_disk()
        self._act()
        if isinstance(entry, File):
            entry.synced = max(entry.synced, min(covered, len(entry.data)))
        else:
            del entry.states[: next((n for n, state in enumerate(entry.states) if state is covered), 0)]

    fdatasync = fsync

    def fchmod(self, fd, mode):
        self._opened(fd)

    def lock(self, fd, *, wait):
        opened = self._opened(fd)
        if opened.entry.lock not in (None, opened):
            raise failure(errno.EAGAIN)
        opened.entry.lock = opened

    def dup(self, fd):
        opened = self._opened(fd)
        opened.holders += 1
        return self._process.describe(opened)

    def close(self, fd):
        if self._process.alive:
            assert fd in self._process.descriptors, "a descriptor was closed twice"
            self._process.descriptors.pop(fd).release()

    def reader(self, path):
        return FileReader(self._process, self._volume.find(path).data)

    def stat(self, path):
        entry = self._volume.find(path)
        kind, size = (stat.S_IFREG, len(entry.data)) if isinstance(entry, File) else (stat.S_IFDIR, 0)
        return os.stat_result((kind | 0o600, 0, 0, 1, 0, 0, size, 0, 0, 0))

    def is_writable(self, path):
        return self.exists(path)

    def listdir(self, folder):
        return list(self._volume.find(folder).entries)

    def mkdir(self, folder):
        self._create(folder, Folder())

    def unlink(self, path):
        self._volume.find(path)
        self._rename(path, None)

    remove_tree = unlink

    def replace(self, path, target):
        entry, source, folder = map(self._volume.find, (path, path.parent, target.parent))
        self._act()
        if source is folder:
            folder.change({path.name: None, target.name: entry})
        else:
            folder.change({target.name: entry})
            source.change({path.name: None})

    def link(self, path, target):
        self._create(target, self._volume.find(path))

    def truncate(self, path, size):
        self._act()
        file = self._volume.find(path)
        del file.data[size:]
        file.synced = min(file.synced, size)

    def free_bytes(self, folder):
        return PLENTY if self._volume.room is None else self._volume.room
