/** Cloudflare's plugin for Vitest calls an object from JavaScript of its own, which must not pass for the object's. */
import { env } from "cloudflare:workers";
import { expect, it } from "vitest";
import { PROTOCOL_VERSION } from "../../../src/engine/messages/protocol.ts";
import { deserialize } from "../../../src/server/cloudflare/serialization.ts";
import { open } from "../../../src/worker.ts";
import { lose } from "../../support/workerd/faults.ts";
import { eventually, newName } from "../../support/workerd/setup.ts";

it("has an ordinary call wait for a vote under the plugin too", async () => {
  const [database, name] = [newName(), newName()];
  const account = env.ACCOUNT.getByName(name);
  const untilWaiting = (calls) =>
    eventually(async () => {
      const batch = { version: PROTOCOL_VERSION, messages: [{ kind: "report" }], parkMs: 0 };
      const [{ unfinished }] = deserialize(await account.tidemarkExchange(batch)).answers;
      expect(unfinished).toMatchObject([{ waitingFor: expect.stringContaining(`with ${calls} call`) }]);
    });
  const rule = lose({ to: [`${database}/s1`], kind: "prepare" });
  const committed = open(env, database).transaction(async (tx) => {
    await tx.object(env.ACCOUNT, name).post(5);
    tx.put("receipt", 5);
  });
  await untilWaiting(0);
  const balance = account.balance();
  await untilWaiting(1);
  rule.lift();
  await committed;
  expect(await balance).toBe(5);
});
