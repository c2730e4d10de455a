"""Waiting for a condition, with a limit."""

import time


def wait_until(condition, what="the condition", timeout=60, ignoring=()):
    """Polls `condition` and returns its first true result. Errors in `ignoring` count as not yet."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        try:
            if outcome := condition():
                return outcome
        except ignoring as error:
            outcome = error
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}; last saw {outcome!r}")
        time.sleep(pause)
        pause = min(pause * 2, 0.1)
