import { env } from "cloudflare:workers";
import { expect, it } from "vitest";
import { open } from "../../../src/worker.ts";
import { countRows, eventually, newName } from "../../support/workerd/setup.ts";

it("a deleted database's objects end with no tables, and can be used again", async () => {
  const name = newName();
  const db = open(env, name);
  const transfer = async () => {
    await db.configure({ splits: ["m"] });
    return (await db.commit({ writes: ["a", "z"].map((key) => ({ op: "add", key, amount: 1 })) })).results;
  };
  await transfer();
  await db.drop();
  const tables = () => Promise.all(["s1", "s2", "c1"].map((id) => countRows(`${name}/${id}`, "tables")));
  await eventually(async () => expect(await tables()).toEqual([0, 0, 0]));
  expect(await transfer()).toEqual([1, 1]);
});
