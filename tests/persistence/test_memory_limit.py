"""A forked snapshot ends before the kernel would end the node."""

import asyncio
import threading

import pytest

from slotkeeper_node.host.real import cgroups
from slotkeeper_node.host.real.fork import ForkedProcess

MB = 2**20
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/pod",
    "sys/fs/cgroup/memory/pod/memory.limit_in_bytes": "1000",
    "sys/fs/cgroup/memory/pod/memory.stat": "rss 1\ntotal_cache 600\ntotal_rss 300\ntotal_rss_huge 0",
}
VERSION_2 = {
    "proc/self/cgroup": "0::/pod",
    "sys/fs/cgroup/pod/memory.max": "1000",
    "sys/fs/cgroup/pod/memory.stat": "anon 300\nfile 600\nanon_thp 0",
}
FULLER_PARENT = {"sys/fs/cgroup/memory.max": "5000", "sys/fs/cgroup/memory.stat": "anon 4900"}


@pytest.mark.parametrize(
    ("files", "room"),
    [
        (VERSION_1, 700),
        (VERSION_2 | {"proc/swaps": "Filename Type"}, 700),
        (VERSION_2 | FULLER_PARENT, 100),
        (VERSION_2 | {"sys/fs/cgroup/pod/memory.max": "max"}, None),
        (VERSION_2 | {"proc/swaps": "Filename Type\n/swap file"}, None),
    ],
    ids=["version 1", "version 2", "a fuller parent", "no limit", "swap"],
)
def test_the_room_under_a_limit_leaves_out_the_cache(tmp_path, files, room):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroups.headroom(tmp_path) == room


@pytest.mark.parametrize(
    ("rooms", "ends"),
    [([100, 60, 31], True), ([20, 9], True), ([100, 33, 33, 33], False), ([20, 11, 11, 11], False)],
)
def test_a_fork_gives_way_once_it_has_used_up_the_room(monkeypatch, tmp_path, rooms, ends):
    readings, all_read = iter(rooms), threading.Event()

    def headroom():
        room = next(readings, None)
        return all_read.set() if room is None else room * MB

    def produce(_sink):
        all_read.wait()

    async def snapshot(fd):
        ended = asyncio.get_running_loop().create_future()
        ForkedProcess(fd, produce, lambda failure, _: ended.set_result(failure)).release()
        return await ended

    monkeypatch.setattr(cgroups, "headroom", headroom)
    with (tmp_path / "snapshot").open("wb") as sink:
        failure = asyncio.run(snapshot(sink.fileno()))
    assert "near the memory limit" in failure if ends else failure is None
