"""The reconciler's clock."""

import asyncio


def monotonic() -> float:
    """Seconds. They are the event loop's, so that they are simulated wherever the loop is."""
    return asyncio.get_running_loop().time()
