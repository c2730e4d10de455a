"""Runs the program in argv with fsyncs that hang, or fail, while a file of that name is in its folder."""

import errno
import os
import runpy
import sys
import time
from pathlib import Path

PREFIX = (sys.executable, "-P", __file__)
HANG, FAIL, HANGING = "fsyncs-hang", "fsyncs-fail", "an-fsync-is-hanging"


def faulty(real):
    def sync(fd):
        while Path(HANG).exists():
            Path(HANGING).touch()
            time.sleep(0.005)
        if Path(FAIL).exists():
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        real(fd)

    return sync


if __name__ == "__main__":
    os.fsync, os.fdatasync = faulty(os.fsync), faulty(os.fdatasync)
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
