import { toBase64Url } from "../model/bytes.ts";
import type { Runtime } from "./runtime.ts";

/** The real thing, from web standards alone. */
export const systemRuntime: Runtime = {
  nowMs: () => Date.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
  random: () => Math.random(),
  newId: () => toBase64Url(crypto.getRandomValues(new Uint8Array(15))),
  log: (event, fields) => console.warn(JSON.stringify({ event: `tidemark.${event}`, ...fields })),
};
