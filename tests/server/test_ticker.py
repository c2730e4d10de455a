"""Background chores keep up with clients."""

import asyncio
from types import SimpleNamespace

import pytest

from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.server import ticker


def test_a_chore_that_is_behind_gets_the_time_that_clients_had_up_to_a_limit(monkeypatch):
    """The clock counts only what the test says was spent: 1 ms a slice, and each of `turns` in turn."""
    turns, slices, clock = [0.0095, 0, 5], [0], SimpleNamespace(now=0)

    def work():
        clock.now += 0.00101
        slices[-1] += 1
        return True

    async def serve_clients(_seconds):
        if not turns:
            raise StopAsyncIteration
        clock.now += turns.pop(0)
        slices.append(0)

    monkeypatch.setattr(
        HOST, "clock", SimpleNamespace(monotonic=lambda: clock.now, thread_time=lambda: clock.now)
    )
    monkeypatch.setattr(ticker, "asyncio", SimpleNamespace(sleep=serve_clients))
    chores = ticker.Ticker(Settings(), SimpleNamespace(busy=None))
    chores.every(0, work)
    with pytest.raises(StopAsyncIteration):
        asyncio.run(chores.run())
    assert slices == [1, 10, 1, 25]
