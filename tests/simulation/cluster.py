"""Release 0.1.0's command for `python -m tests.simulation async` and `sync`."""

import argparse
import os
import sys

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--durability", choices=("async", "sync"), default="async")
    parser.add_argument("--check-writes", action="store_true", help="no effect: writes are always checked")
    arguments, rest = parser.parse_known_args()
    os.execv(sys.executable, [sys.executable, "-m", "tests.simulation", arguments.durability, *rest])
