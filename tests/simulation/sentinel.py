"""Release 0.1.0's command for `python -m tests.simulation sentinel`."""

import os
import sys

if __name__ == "__main__":
    os.execv(sys.executable, [sys.executable, "-m", "tests.simulation", "sentinel", *sys.argv[1:]])
