import { createClient, createCluster, createSentinel } from "@redis/client";
import { CHANNEL, NAME, SCRIPT, addresses, hear, log, mode, serve } from "./serve.mjs";

const create = {
  cluster: () => createCluster({ rootNodes: addresses.map((socket) => ({ socket })) }),
  sentinel: () => createSentinel({ name: NAME, sentinelRootNodes: addresses }),
  replication: () => createClient({ socket: addresses[0] }),
}[mode];

const [client, subscriber] = [create(), create()];
for (const each of [client, subscriber]) await each.on("error", log).connect();
await subscriber.subscribe(CHANNEL, hear);

await serve({
  async plain(key, value) {
    await client.rPush(key, value);
    return client.lIndex(key, -1);
  },
  transaction: async (key, value) => (await client.multi().rPush(key, value).lIndex(key, -1).exec())[1],
  script: (key, value) => client.eval(SCRIPT, { keys: [key], arguments: [value] }),
});
