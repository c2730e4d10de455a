"""A process that has used a store ends with its own exit code."""

import subprocess
import sys

# The store's thread is slow to leave Python after it has woken the loop, and Python is slow to end.
PROGRAM = """
import asyncio, sys, time
from slotkeeper_operator.backup.store import Store

class SlowToEnd:
    def __del__(self, sleep=time.sleep):
        sleep(0.5)

async def main():
    loop = asyncio.get_running_loop()
    wake = loop._write_to_self
    loop._write_to_self = lambda: (wake(), time.sleep(0.2))
    await Store(f"file://{sys.argv[1]}", {}).children()

sys.slow_to_end = SlowToEnd()
asyncio.run(main())
"""


def test_the_stores_threads_do_not_abort_the_exit(tmp_path):
    run = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], capture_output=True, check=False)
    assert (run.returncode, run.stderr) == (0, b"")
