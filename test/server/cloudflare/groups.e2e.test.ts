import { expect, it } from "vitest";
import { contents } from "../../support/collect.ts";
import { workbench } from "../../support/e2e/cli.ts";

it("changes its mode while it holds large values, and in each one splits, is watched, and is backed up", async () => {
  const { db, run, request } = await workbench();
  const large = new Uint8Array(2 ** 20).fill(7);
  await db.configure({ region: "enam" });
  await db.commit({ writes: ["large/1", "large/2"].map((key) => ({ op: "put", key, value: large })) });
  await db.put("empty", new Uint8Array());

  for (const [round, replication] of ["quorum", "chain", "async"].entries()) {
    await db.configure({ replication, replicas: ["oc", "sam"] });
    await db.split("m");
    const { version } = await db.commit({ writes: ["a", "z"].map((key) => ({ op: "add", key, amount: 1 })) });
    expect((await db.watch({ after: version - 1 }).next()).value.changes).toHaveLength(2);
    await db.merge("m");
    const far = {
      method: "POST",
      body: '{"keys": ["empty", "large/2"], "consistency": "eventual"}',
      headers: { authorization: "Bearer e2e-token", "tidemark-region": "oc" },
    };
    const readFar = async () => {
      const { servedBy, entries } = await (await request("/v1/db/db/read", far)).json();
      return [servedBy[0].slice(-3), entries[0].base64, entries[1].base64 === Buffer.from(large).toString("base64")];
    };
    await expect.poll(readFar, { timeout: 20_000 }).toEqual([replication === "async" ? "@oc" : "~oc", "", true]);
    expect((await run("backup", "b")).stdout).toMatch(/^saved 5 keys/);
    const hasGroups = replication !== "async";
    expect(/db\/s\d+ +home +\d+ +oc follower/.test((await run("status")).stdout)).toBe(hasGroups);
    expect(/^tidemark_group_term\{/m.test(await (await request("/v1/db/db/metrics")).text())).toBe(hasGroups);
    expect((await contents(db, { end: "b" })).a).toBe(round + 1);
  }
});
