import { runInDurableObject } from "cloudflare:test";
import { expect, it } from "vitest";
import { contents } from "../../support/collect.ts";
import { countRows, eventually, newName, stubOf, TRANSPORTS } from "../../support/workerd/setup.ts";

it("removes old versions, deletes and expired keys from a real alarm, and the coordinator goes quiet", async () => {
  const name = newName();
  const db = TRANSPORTS.binding(name);
  await db.configure({ splits: ["m"], retentionMs: 1000 });
  const { version } = await db.put("deleted", 1);
  await db.put("expired", 1, { ttlMs: 10 });
  await db.delete("deleted");
  for (let round = 0; round < 5; round++) {
    await db.commit({ writes: ["a", "z"].map((key) => ({ op: "add", key, amount: 1 })) });
  }

  await eventually(async () => {
    expect(await Promise.all([countRows(`${name}/s1`, "versions"), countRows(`${name}/s2`, "versions")])).toEqual([
      1, 1,
    ]);
    expect(await runInDurableObject(stubOf(`${name}/c1`), (_, { storage }) => storage.getAlarm())).toBeNull();
  });
  expect(await contents(db)).toEqual({ a: 5, z: 5 });
  await db.configure({ retentionMs: 60_000 });
  await expect(db.snapshot({ at: version }).get("deleted")).rejects.toMatchObject({ code: "snapshot_too_old" });
});
