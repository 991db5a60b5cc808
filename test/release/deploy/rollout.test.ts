/** A deploy reaches one class of objects after another while money moves, and each restarts on what it had stored. */
import { describe, expect, test } from "vitest";
import { openAccounts, SPLITS } from "../support/bank.ts";
import { releases } from "../support/versions.ts";
import { startDeployment } from "./deployment.ts";
import { expectMoneyConservedDuring } from "./traffic.ts";

const ALL_OLD = { Shard: "old", Coordinator: "old", Directory: "old", Timestamps: "old" };
const ROLLOUTS = [
  { protocol: "2pc", order: ["Shard", "Timestamps", "Coordinator", "Directory"] },
  { protocol: "3pc", order: ["Directory", "Coordinator", "Timestamps", "Shard"] },
];

describe.each(releases)("a rollout over $name", (release) => {
  test.for(ROLLOUTS)("conserves money under $protocol", async ({ protocol, order }, { onTestFinished }) => {
    const deployment = await startDeployment(release, ALL_OLD);
    onTestFinished(deployment.kill);
    const clients = deployment.clients("bank");
    await clients[0].configure({ splits: SPLITS, protocol });
    await openAccounts(clients[0]);

    await expectMoneyConservedDuring(clients, async () => {
      for (const [index, className] of order.entries()) {
        await deployment.control("upgrade", { className });
        await clients[index % 2].split(`acct/q${index}`);
      }
    });
    await openAccounts(clients[1]);
    for (const [className, kind] of Object.entries({ Shard: "prepare", Coordinator: "run", Directory: "open" })) {
      expect(await deployment.receivers("bank", className, kind), className).toEqual(["new", "old"]);
    }
  });
});
