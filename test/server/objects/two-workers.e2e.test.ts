/** A user's class in one Worker, and Tidemark's in another. */
import { resolve } from "node:path";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { expect, it } from "vitest";
import { ask, buildFixture } from "./fixture/launch.ts";

const ADA = { binding: "ACCOUNT", name: "db/ada" };
const TRANSFER = { calls: [[ADA, "post", "first", 5]], puts: { receipt: 5 } };

async function withWorkers(bindingsToUser, body) {
  const { script, options } = await buildFixture();
  const { ACCOUNT, TIDEMARK_SHARD, TIDEMARK_COORDINATOR, TIDEMARK_DIRECTORY } = options.durableObjects;
  const own = Object.entries({ TIDEMARK_SHARD, TIDEMARK_COORDINATOR, TIDEMARK_DIRECTORY });
  const bind = (entries, scriptName) => Object.fromEntries(entries.map(([name, to]) => [name, { ...to, scriptName }]));
  const modules = [{ type: "ESModule", path: resolve("main.js"), contents: script }];
  const worker = (name, durableObjects) => ({ ...options, name, modulesRoot: resolve(), modules, durableObjects });
  const workers = [
    worker("user", { ACCOUNT, ...bind(own, "tidemark") }),
    worker("tidemark", {
      ...Object.fromEntries(own),
      ...bind(
        bindingsToUser.map((name) => [name, ACCOUNT]),
        "user",
      ),
    }),
  ];
  const miniflare = new Miniflare(convertV4MiniflareOptions({ host: "127.0.0.1", port: 0, cf: false, workers }));
  try {
    const { origin } = await miniflare.ready;
    await body((...args) => ask(origin, ...args));
  } finally {
    await miniflare.dispose();
  }
}

it.concurrent("refuses, before any vote, an object that the coordinator cannot reach", () =>
  withWorkers([], async (ask) => {
    await ask("record", "db");
    const refusal = { code: "misconfigured", message: expect.stringContaining("cannot reach ACCOUNT/db/ada") };
    await expect(ask("transact", "db", TRANSFER)).rejects.toMatchObject(refusal);
    const kinds = (await ask("steps", "db")).map(({ kind }) => kind);
    expect([kinds.includes("call"), kinds.includes("prepare")]).toEqual([true, false]);
    expect([await ask("call", ADA, "balance"), await ask("list", "db", "")]).toEqual([0, []]);
  }));

it.concurrent("commits once the coordinator's Worker has a binding of any name", () =>
  withWorkers(["THEIRS"], async (ask) => {
    await ask("transact", "db", TRANSFER);
    expect([await ask("call", ADA, "balance"), await ask("list", "db", "")]).toEqual([5, [["receipt", 5]]]);
  }));
