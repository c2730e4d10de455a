"""redis-py, as an application of ../../application.py."""

import os
import sys
import threading
import time

import redis

NAME, CHANNEL, SCRIPT = (os.environ[name] for name in ("NAME", "CHANNEL", "SCRIPT"))


def connect(mode, addresses):
    if mode == "cluster":
        return redis.RedisCluster(*addresses[0])
    if mode == "sentinel":
        return redis.Sentinel(addresses).master_for(NAME)
    return redis.Redis(*addresses[0])


def say(*words):
    os.write(1, " ".join(words).encode() + b"\n")


def listen(client):
    while True:
        try:
            with client.pubsub(ignore_subscribe_messages=True) as subscription:
                subscription.subscribe(CHANNEL)
                for message in subscription.listen():
                    say("heard", message["data"].decode())
        except (redis.RedisError, redis.exceptions.RedisClusterException):
            time.sleep(0.1)


def main(mode, *ports):
    client = connect(mode, [("127.0.0.1", int(port)) for port in ports])
    threading.Thread(target=listen, args=[client], daemon=True).start()
    script = client.register_script(SCRIPT)

    def plain(key, value):
        client.rpush(key, value)
        return client.lindex(key, -1)

    def transaction(key, value):
        with client.pipeline(transaction=True) as queued:
            return queued.rpush(key, value).lindex(key, -1).execute()[1]

    work = {"plain": plain, "transaction": transaction, "script": lambda key, value: script([key], [value])}
    for kind, key, value in map(str.split, sys.stdin):
        try:
            say("ok", work[kind](key, value).decode())
        except Exception as error:
            say("error", f"{type(error).__name__}: {str(error)!r}")


if __name__ == "__main__":
    main(*sys.argv[1:])
