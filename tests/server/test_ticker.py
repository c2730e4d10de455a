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


def test_chores_run_once_between_scripts_although_every_tick_falls_within_one(monkeypatch):
    dispatcher, events, script_ends_in_sleep = SimpleNamespace(busy=None), [], [False, True, True]

    def start_script(_ended=None):
        events.append("script")
        dispatcher.busy = asyncio.get_running_loop().create_future()

    async def serve_clients(_seconds):
        if not script_ends_in_sleep:
            raise StopAsyncIteration
        if script_ends_in_sleep.pop(0):
            script, dispatcher.busy = dispatcher.busy, None
            script.add_done_callback(start_script)
            script.set_result(None)
        await asyncio.sleep(0)

    async def run_chores():
        start_script()
        chores = ticker.Ticker(Settings(), dispatcher)
        chores.every(0, lambda: events.append("chore"))
        await chores.run()

    monkeypatch.setattr(ticker, "asyncio", SimpleNamespace(sleep=serve_clients))
    with pytest.raises(StopAsyncIteration):
        asyncio.run(run_chores())
    assert events == ["script", "chore", "script", "chore", "script"]
