"""The record of which writes are not stable yet."""

from types import SimpleNamespace

from slotkeeper_node.replication.held import MOST_BATCHES, HeldReplies


def test_writes_beyond_the_limit_share_a_batch_and_are_not_released_early():
    released = []
    gate = SimpleNamespace(sequence=0, open_through=released.append)
    journal, outbox = SimpleNamespace(sequence=0), SimpleNamespace(add_gate=lambda: gate)
    stream = SimpleNamespace(on_write=[], history=SimpleNamespace(offset=0), recording=False)
    held = HeldReplies(
        journal, outbox, None, stream, SimpleNamespace(on_streaming=[]), SimpleNamespace(monotonic=float)
    )
    held.start()
    [note_write], last = stream.on_write, 2 * MOST_BATCHES
    for journal.sequence in range(1, last + 1):
        stream.history.offset = 10 * journal.sequence
        note_write()
    held.release_through(10 * last - 1)
    assert released == list(range(1, MOST_BATCHES))
    held.release_through(10 * last)
    assert released[MOST_BATCHES - 1 :] == [last]
