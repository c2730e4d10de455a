"""Plays the rounds of test_cluster_clients.py with redis-py: `redis_py.py sync|asyncio PORT PREFIX`."""

import asyncio
import itertools
import sys
import time

import redis
import redis.asyncio

KEYS = 100
PAUSE = 0.1


def play(client, prefix, number):
    for index in range(KEYS):
        key = f"{prefix}:{index}"
        client.set(key, number)
        written = client.pipeline().hset(f"{key}:hash", "round", number).hget(f"{key}:hash", "round")
        check(number, client.get(key), written.execute()[1])


async def play_async(client, prefix, number):
    for index in range(KEYS):
        key = f"{prefix}:{index}"
        await client.set(key, number)
        written = client.pipeline().hset(f"{key}:hash", "round", number).hget(f"{key}:hash", "round")
        check(number, await client.get(key), (await written.execute())[1])


def check(number, *values):
    if any(value != b"%d" % number for value in values):
        raise ValueError(f"wrote {number} but read {values}")


def report_rounds(play_round):
    for number in itertools.count(1):
        try:
            play_round(number)
        except Exception as error:
            print("error", repr(error), flush=True)
        else:
            print("ok", number, flush=True)
        time.sleep(PAUSE)


def main(style, port, prefix):
    if style == "sync":
        client = redis.RedisCluster("127.0.0.1", int(port))
        report_rounds(lambda number: play(client, prefix, number))
    with asyncio.Runner() as runner:
        client = redis.asyncio.RedisCluster("127.0.0.1", int(port))
        report_rounds(lambda number: runner.run(play_async(client, prefix, number)))


if __name__ == "__main__":
    main(*sys.argv[1:])
