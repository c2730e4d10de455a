"""Writes cause the keyspace events that they cause in Redis."""

import pytest

from tests.pubsub.support import drain, same_on_both

WRITES = """
    SET s 1; SET s 2 EX 100; INCR s; INCRBYFLOAT s 1; APPEND s x; SETRANGE s 0 y; PERSIST s; SETBIT s 1 1;
    GETDEL s; GET s; MSET a 1 b 2; RENAME a c; COPY c d; MOVE d 1; EXPIRE b -1; PFADD p x;
    RPUSH l 3 1 2 4 5; LPUSH l 6; LSET l 0 7; LINSERT l BEFORE 1 8; LREM l 1 8; LTRIM l 0 4; SORT l STORE m;
    LMOVE l m LEFT RIGHT; RPOP l 9; SADD t a b c; SMOVE t u a; SUNIONSTORE v t u; SINTERSTORE v t t;
    SDIFFSTORE v t u; SPOP u; HSET h f 1; HINCRBY h f 1; HINCRBYFLOAT h f 1; HDEL h f;
    ZADD z 1 a 2 b 3 c 4 d 5 e 6 f; ZINCRBY z 1 f; ZUNIONSTORE y 1 z; ZINTERSTORE y 1 z; ZDIFFSTORE y 1 z;
    ZRANGESTORE y z 0 1; ZPOPMIN z; ZPOPMAX z; ZREM z b; ZREMRANGEBYSCORE z 3 3; ZREMRANGEBYRANK z 0 0;
    ZREMRANGEBYLEX z - +; GEOADD g 1 1 a; GEORADIUS g 1 1 9 km STORE y;
    GEOSEARCHSTORE y g FROMLONLAT 1 1 BYRADIUS 9 km; XADD x 1 f v; XADD x 2 f v; XGROUP CREATE x g 0;
    XGROUP CREATECONSUMER x g c; XGROUP SETID x g 1; XGROUP DELCONSUMER x g c; XGROUP DESTROY x g; XDEL x 1;
    XTRIM x MAXLEN 0; XSETID x 9; UNLINK x
"""


@pytest.mark.redis
def test_keyspace_notifications(servers):
    def scene(server):
        listener, heard = server.connect(), {}
        listener("PSUBSCRIBE", "__key*")
        for classes in ("KEA", "K$", "Egl", "Ksh", "Ezt", "Enm", "A", ""):
            server.wire.pipeline([("FLUSHALL",), ("CONFIG", "SET", "notify-keyspace-events", classes)])
            for line in WRITES.split(";"):
                server(*line.split())
                heard[classes, line] = drain(listener)
        server("CONFIG", "SET", "notify-keyspace-events", "Ex")
        server("SET", "brief", "x", "PX", 1)
        return heard | {"expiry": listener.read()}

    heard = same_on_both(scene, *servers.start_many(["slotkeeper", "redis"]))
    assert heard["expiry"] == [b"pmessage", b"__key*", b"__keyevent@0__:expired", b"brief"]
