import { expect, it } from "vitest";
import { times } from "../../support/collect.ts";
import { serve } from "../../support/e2e/server.ts";

it("refuses puts on a full shard, and still reads and deletes", async () => {
  const { db } = await serve({ TIDEMARK_SHARD_LIMIT_MB: "1" });
  await db.configure({ splits: ["m"], retentionMs: 1000 });
  await db.commit({ writes: times(2, (n) => ({ op: "put", key: `a${n}`, value: new Uint8Array(700_000) })) });
  await expect(db.put("b", 1)).rejects.toMatchObject({ code: "storage_full", status: 507 });
  expect(await db.get("a0")).toHaveLength(700_000);
  expect(await db.add("z", 1)).toBe(1);

  await db.deleteRange({ prefix: "a" });
  await expect.poll(() => db.add("b", 1).catch(({ code }) => code), { timeout: 30_000, interval: 250 }).toBe(1);
});
