import Redis from "ioredis";
import { CHANNEL, NAME, SCRIPT, addresses, hear, log, mode, serve } from "./serve.mjs";

const connect = {
  cluster: () => new Redis.Cluster(addresses),
  sentinel: () => new Redis({ name: NAME, sentinels: addresses }),
  replication: () => new Redis(addresses[0]),
}[mode];

const client = connect().on("error", log);
client.defineCommand("push", { numberOfKeys: 1, lua: SCRIPT });
const subscriber = connect().on("error", log);
await subscriber.on("message", (_, message) => hear(message)).subscribe(CHANNEL);

await serve({
  async plain(key, value) {
    await client.rpush(key, value);
    return client.lindex(key, -1);
  },
  async transaction(key, value) {
    const replies = await client.multi().rpush(key, value).lindex(key, -1).exec();
    for (const [error] of replies) if (error) throw error;
    return replies[1][1];
  },
  script: (key, value) => client.push(key, value),
});
