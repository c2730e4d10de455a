"""Which stream commands disturb WATCH and a client's cache, beside Redis."""

import pytest

from tests.pubsub.support import drain, same_on_both

REQUESTS = {
    "XGROUP CREATE s new 0": False,
    "XGROUP SETID s g 0": False,
    "XGROUP DESTROY s g": False,
    "XGROUP CREATECONSUMER s g bob": False,
    "XGROUP DELCONSUMER s g ann": False,
    "XSETID s 9-9": False,
    "XREADGROUP GROUP g bob STREAMS s >": False,
    "XCLAIM s g bob 0 1-1": False,
    "XGROUP CREATE missing g 0 MKSTREAM": True,
    "XADD s 2-1 f v": True,
}


@pytest.mark.parametrize(("request_", "disturbs"), REQUESTS.items())
def test_only_a_change_of_entries_disturbs(node, reference, request_, disturbs):
    def scene(server):
        setup = "FLUSHALL; XADD s 1-1 f v; XGROUP CREATE s g 0; XREADGROUP GROUP g ann STREAMS s >"
        server.wire.pipeline([request.split() for request in setup.split(";")])
        with server.connect(protocol=3) as cache:
            cache.pipeline(
                [("CLIENT", "TRACKING", "on"), ("EXISTS", "s", "missing"), ("WATCH", "s", "missing")]
            )
            server(*request_.split())
            return bool(drain(cache)), cache.pipeline([("MULTI",), ("EXEC",)])[-1] is None

    assert same_on_both(scene, node, reference) == (disturbs, disturbs)
