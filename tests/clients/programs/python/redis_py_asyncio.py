"""redis.asyncio, as an application of ../../application.py."""

import asyncio
import os
import sys

import redis.asyncio

NAME, CHANNEL, SCRIPT = (os.environ[name] for name in ("NAME", "CHANNEL", "SCRIPT"))


def connect(mode, addresses):
    if mode == "cluster":
        return redis.asyncio.RedisCluster(*addresses[0])
    if mode == "sentinel":
        return redis.asyncio.Sentinel(addresses).master_for(NAME)
    host, port = addresses[0]
    return redis.asyncio.Redis(host=host, port=port)


async def listen(client):
    while True:
        try:
            async with client.pubsub(ignore_subscribe_messages=True) as subscription:
                await subscription.subscribe(CHANNEL)
                async for message in subscription.listen():
                    print("heard", message["data"].decode(), flush=True)
        except (redis.RedisError, redis.exceptions.RedisClusterException):
            await asyncio.sleep(0.1)


async def main(mode, *ports):
    client = await connect(mode, [("127.0.0.1", int(port)) for port in ports])
    listener = asyncio.create_task(listen(client))
    script = client.register_script(SCRIPT)

    async def plain(key, value):
        await client.rpush(key, value)
        return await client.lindex(key, -1)

    async def transaction(key, value):
        async with client.pipeline(transaction=True) as queued:
            return (await queued.rpush(key, value).lindex(key, -1).execute())[1]

    work = {"plain": plain, "transaction": transaction, "script": lambda key, value: script([key], [value])}
    while line := await asyncio.to_thread(sys.stdin.readline):
        kind, key, value = line.split()
        try:
            print("ok", (await work[kind](key, value)).decode(), flush=True)
        except Exception as error:
            print("error", f"{type(error).__name__}: {str(error)!r}", flush=True)
    listener.cancel()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
