// What the Node.js applications of ../../application.py share.

import { createInterface } from "node:readline";

export const { NAME, CHANNEL, SCRIPT } = process.env;
export const tuned = Boolean(process.env.TUNED);
export const mode = process.argv[2];
export const addresses = process.argv.slice(3).map((port) => ({ host: "127.0.0.1", port: Number(port) }));

export const hear = (message) => console.log("heard", message);
export const log = (error) => console.error(String(error));

export async function serve(work) {
  for await (const line of createInterface({ input: process.stdin })) {
    const [kind, key, value] = line.split(" ");
    try {
      console.log("ok", await work[kind](key, value));
    } catch (error) {
      console.log("error", String(error).replaceAll("\n", " "));
    }
  }
  process.exit();
}
