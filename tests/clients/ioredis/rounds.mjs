// Plays rounds with ioredis, as test_cluster_clients.py describes: `node rounds.mjs PORT PREFIX`.

import { setTimeout as sleep } from "node:timers/promises";
import Redis from "ioredis";

const KEYS = 100;
const PAUSE = 100;

const [port, prefix] = process.argv.slice(2);
const client = new Redis.Cluster([{ host: "127.0.0.1", port: Number(port) }]);
client.on("error", (error) => console.error(error.message));

async function play(round) {
  for (let index = 0; index < KEYS; index++) {
    const key = `${prefix}:${index}`;
    await client.set(key, round);
    const replies = await client.pipeline().hset(`${key}:hash`, "round", round).hget(`${key}:hash`, "round").exec();
    const [failure] = replies.find(([error]) => error) ?? [];
    if (failure) throw failure;
    const values = [await client.get(key), replies[1][1]];
    if (values.some((value) => value !== String(round))) throw new Error(`wrote ${round} but read ${values}`);
  }
}

for (let round = 1; ; round++) {
  try {
    await play(round);
    console.log("ok", round);
  } catch (error) {
    console.log("error", error.message);
  }
  await sleep(PAUSE);
}
