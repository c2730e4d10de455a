import random

import pytest

from slotkeeper_node.replication.backlog import Backlog
from slotkeeper_node.replication.history import History, Position
from slotkeeper_node.replication.notes import Notes

OLD, NEW = "a" * 40, "b" * 40


def test_the_backlog_returns_any_recent_end_and_stays_near_its_size():
    generator, backlog, stream = random.Random(1), Backlog(50_000, 0), b""
    for _ in range(300):
        data = generator.randbytes(generator.choice([1, 30, 5000, 20_000]))
        backlog.append(data)
        stream += data
        assert min(len(stream), 50_000) <= len(backlog) < 100_000
        for offset in (backlog.start, generator.randint(backlog.start, backlog.end), backlog.end):
            assert b"".join(backlog.since(offset)) == stream[offset:]


def test_the_backlog_keeps_only_the_end_of_a_huge_write():
    backlog, data = Backlog(50_000, 7), random.Random(1).randbytes(1_000_000)
    backlog.append(b"earlier")
    backlog.append(data)
    assert (backlog.start, backlog.end) == (950_014, 1_000_014)
    assert b"".join(backlog.since(backlog.start)) == data[-50_000:]


@pytest.fixture
def branched():
    history = History(1000)
    history.restart(OLD, 100)
    history.append(b"old")
    history.branch(NEW)
    return history


@pytest.mark.parametrize(
    ("stream_id", "offset", "missed"),
    [
        (OLD, 100, b"oldnew"),
        (OLD, 103, b"new"),
        (NEW, 106, b""),
        (OLD, 104, None),
        (OLD, 99, None),
        (NEW, 107, None),
        ("c" * 40, 103, None),
    ],
)
def test_only_a_replica_with_a_shared_past_resumes(branched, stream_id, offset, missed):
    branched.append(b"new")
    pieces = branched.missed_since(stream_id, offset)
    assert (pieces if pieces is None else b"".join(pieces)) == missed


def test_a_branch_is_undone_only_if_nothing_came_of_it(branched):
    branched.rejoin()
    assert branched.id == OLD
    branched.branch(NEW)
    branched.append(b"new")
    branched.rejoin()
    assert branched.id == NEW


def test_a_position_survives_its_text_and_nonsense_is_none():
    assert Position.parse(str(Position(OLD, 7, 3))) == Position(OLD, 7, 3)
    assert [Position.parse(text) for text in ("", f"{OLD} -1 0", "x 1 0")] == [None] * 3


def test_notes_reach_a_replica_by_stream_and_by_snapshot():
    streamed, loaded, seen = Notes(print), Notes(print), []
    primary = Notes(streamed.receive)
    loaded.receive(b"slotkeeper-note:slot/9=stale")
    loaded.watch("slot/", lambda *change: seen.append(change))
    for topic, value in [("slot/1", b"a=\xff"), ("slot/2", b"b"), ("slot/2", None), ("other", b"")]:
        primary.set(topic, value)
    loaded.load(primary.dump())
    assert streamed.items("") == loaded.items("") == [("slot/1", b"a=\xff"), ("other", b"")]
    assert seen == [("slot/9", None), ("slot/1", b"a=\xff")]


@pytest.mark.parametrize("dumped", ["", "[1]", '{"a": 1}', "{", "[" * 100_000])
def test_unreadable_notes_count_as_none(dumped):
    notes = Notes(print)
    notes.receive(b"slotkeeper-note:a=1")
    notes.load(dumped)
    assert notes.items("") == []
