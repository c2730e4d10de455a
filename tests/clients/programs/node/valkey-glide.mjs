import { Batch, ClusterBatch, GlideClient, GlideClusterClient, Logger, Script } from "@valkey/valkey-glide";
import { CHANNEL, SCRIPT, addresses, hear, mode, serve, tuned } from "./serve.mjs";

// It would log to the standard output, where the replies go.
Logger.init("off");

const [Client, Transaction] = mode === "cluster" ? [GlideClusterClient, ClusterBatch] : [GlideClient, Batch];
const client = await Client.createClient({ addresses, ...(tuned && { requestTimeout: 10_000 }) });
const script = new Script(SCRIPT);

const EXACT = 0;
const callback = ({ message }) => hear(String(message));
await Client.createClient({
  addresses,
  pubsubSubscriptions: { channelsAndPatterns: { [EXACT]: new Set([CHANNEL]) }, callback },
});

await serve({
  async plain(key, value) {
    await client.rpush(key, [value]);
    return client.lindex(key, -1);
  },
  async transaction(key, value) {
    return (await client.exec(new Transaction(true).rpush(key, [value]).lindex(key, -1), true))[1];
  },
  script: (key, value) => client.invokeScript(script, { keys: [key], args: [value] }),
});
