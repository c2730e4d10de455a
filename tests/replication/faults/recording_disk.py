"""Runs the program in argv, and notes how much of its append-only files each fsync has made safe."""

import os
import runpy
import sys
from pathlib import Path

RECORD = "synced-sizes"


def recording(real, record):
    def sync(fd):
        # Bytes that are written while an fsync runs may miss it.
        name, size = Path(f"/proc/self/fd/{fd}").readlink().name, os.fstat(fd).st_size
        real(fd)
        if name.endswith(".incr.aof"):
            os.write(record, f"{name} {size}\n".encode())

    return sync


if __name__ == "__main__":
    record = os.open(RECORD, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.fsync, os.fdatasync = recording(os.fsync, record), recording(os.fdatasync, record)
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
