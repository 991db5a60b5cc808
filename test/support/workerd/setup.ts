import { runInDurableObject } from "cloudflare:test";
import { env, exports } from "cloudflare:workers";
import { vi } from "vitest";
import { sqlOf } from "../../../durable-objects/actor-object.ts";
import { connect } from "../../../src/index.ts";
import { open } from "../../../src/worker.ts";
import { backlogOf } from "../backlog.ts";

export const ORIGIN = "http://tidemark.test";
export const TOKEN = "test-token";

export const send = (url, init) => exports.default.fetch(url, init);
export const newName = () => `t${crypto.randomUUID()}`;

export const TRANSPORTS = {
  http: (database, options) => connect({ url: ORIGIN, token: TOKEN, database, fetch: send, ...options }),
  binding: (database, options) => open(env, database, options),
};

export function stubOf(name) {
  return (/\/c\d/.test(name) ? env.TIDEMARK_COORDINATOR : env.TIDEMARK_SHARD).getByName(name);
}

/** Looks into an object's storage. That starts the object, but gives it no request to act on. */
export function countRows(name, kind) {
  return runInDurableObject(stubOf(name), (_, { storage }) => backlogOf(sqlOf(() => storage))[kind]);
}

export function eventually(assertion) {
  return vi.waitFor(assertion, { timeout: 30_000, interval: 50 });
}
