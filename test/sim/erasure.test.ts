import { times } from "../support/collect.ts";
import { grouped } from "./grouped.ts";
import { assertErased } from "./judges/deletion.ts";
import { put } from "./script.ts";

for (const [name, replication] of [
  ["a group", { replication: "quorum" }],
  ["a group that is down to its home", { replication: "async", replicas: [] }],
]) {
  grouped(
    `${name} keeps no key of a deleted database in its log or its state`,
    async (t) => {
      for (const key of times(20, (n) => `secret${n}`)) await t.db.commit({ writes: [put("a", 1), put(key, 1)] });
      await t.db.configure(replication);
      await t.sleep(5000);
      await t.db.drop();
      await t.sleep(120_000);
      assertErased(t.world, /secret/);
    },
    { settings: { splits: ["secret"] }, tuning: { packBytes: 500 } },
  );
}
