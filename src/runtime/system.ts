import { toBase64Url } from "../api/bytes.ts";
import type { Runtime } from "./runtime.ts";

/** Fifteen bytes in base64. */
const ID_LENGTH = 20;
let unusedIds = "";

/** The real thing, from web standards alone. */
export const systemRuntime: Runtime = {
  nowMs: () => Date.now(),
  monotonicMs: () => performance.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
  random: () => Math.random(),
  newId() {
    // Drawn many at a time, since each draw is a call into the runtime.
    if (unusedIds === "") unusedIds = toBase64Url(crypto.getRandomValues(new Uint8Array(15 * 64)));
    const id = unusedIds.slice(0, ID_LENGTH);
    unusedIds = unusedIds.slice(ID_LENGTH);
    return id;
  },
  log: (event, fields) => console.warn(JSON.stringify({ event: `tidemark.${event}`, ...fields })),
};
