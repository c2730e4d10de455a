// Adds jobs to a BullMQ queue one by one, has a worker finish them, and prints the seconds that both took.
import { Queue, Worker } from "bullmq";

const [port, count] = process.argv.slice(2).map(Number);
const connection = { host: "127.0.0.1", port };
const AT_ONCE = 50;

const queue = new Queue("pictures", { connection });
await queue.waitUntilReady();
const started = performance.now();
for (let first = 0; first < count; first += AT_ONCE) {
  const adding = Array.from({ length: AT_ONCE }, (_, offset) =>
    queue.add("resize", { id: first + offset, width: 640 }, { attempts: 3, removeOnComplete: 1000 }),
  );
  await Promise.all(adding);
}

let finished = 0;
const worker = new Worker("pictures", async (job) => job.data.id, { connection, concurrency: AT_ONCE });
await new Promise((resolve, reject) => {
  worker.on("completed", () => ++finished === count && resolve());
  worker.on("error", reject);
});
console.log((performance.now() - started) / 1000);
await Promise.all([worker.close(), queue.close()]);
