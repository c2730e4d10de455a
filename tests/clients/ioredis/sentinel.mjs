// Counts through Sentinel and prints the port of the node that took each step: `node sentinel.mjs NAME PORT...`.

import { setTimeout as sleep } from "node:timers/promises";
import Redis from "ioredis";

const [name, ...ports] = process.argv.slice(2);
const client = new Redis({ name, sentinels: ports.map((port) => ({ host: "127.0.0.1", port: Number(port) })) });
client.on("error", (error) => console.log("error", error.message));

for (;;) {
  try {
    await client.incr("steps");
    console.log("ok", client.stream.remotePort);
  } catch (error) {
    console.log("error", error.message);
  }
  await sleep(100);
}
