import asyncio
from types import SimpleNamespace

import pytest

from slotkeeper_node.dispatch.flags import Audience
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.outbox import Outbox
from slotkeeper_node.replication.pacing import Pacer
from slotkeeper_node.replication.replicas import Phase, Replica
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.server.scheduler import LoopScheduler
from slotkeeper_node.store.access import Access


async def write_to_a_backlogged_replica(drains):
    journal = Journal(Access())
    outbox, stream, connection = Outbox(journal), Stream(journal, 1000), SimpleNamespace(output_size=0)
    replica = Replica(connection, "", node_id="a" * 40, phase=Phase.STREAMING)
    Pacer(journal, outbox, stream, [replica], LoopScheduler())
    stream.start_recording()

    def is_held(backlog):
        connection.output_size = backlog
        journal.record(0, (b"SET", b"key", b"value"), Audience.ALL)
        journal.flush()
        return not outbox.has_cleared(journal.sequence)

    assert [is_held(0), is_held(10**6)] == [False, True]
    connection.output_size = 0 if drains else 10**6
    while not outbox.has_cleared(journal.sequence):
        await asyncio.sleep(0.001)
    assert is_held(10**6) == drains


@pytest.mark.parametrize("drains", [True, False])
def test_a_reply_waits_for_its_write_to_leave_unless_the_replica_has_fallen_behind(drains):
    asyncio.run(write_to_a_backlogged_replica(drains))
