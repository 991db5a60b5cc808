/** One contract, run over each transport, with all keys on one shard and with them spread over several. */
import { describe } from "vitest";
import { newName, TRANSPORTS } from "../support/workerd/setup.ts";
import { commits } from "./contract/commits.ts";
import { data } from "./contract/data.ts";
import { expiries } from "./contract/expiries.ts";
import { hermitage } from "./contract/hermitage.ts";
import { levels } from "./contract/levels.ts";
import { locking } from "./contract/locking.ts";
import { placement } from "./contract/placement.ts";
import { reads } from "./contract/reads.ts";
import { transactions } from "./contract/transactions.ts";

const LAYOUTS = { "on one shard": [], "across shards": ["b", "c", "d"] };

describe.each(Object.keys(TRANSPORTS))("over %s", (transport) => {
  describe.each(Object.keys(LAYOUTS))("%s", (layout) => {
    async function newDatabase(initial = {}, settings = {}) {
      const db = TRANSPORTS[transport](newName());
      await db.configure({ splits: LAYOUTS[layout], ...settings });
      await db.commit({ writes: Object.entries(initial).map(([key, value]) => ({ op: "put", key, value })) });
      return db;
    }

    describe("data", () => data(newDatabase));
    describe("reads", () => reads(newDatabase));
    describe("expiries", () => expiries(newDatabase));
    describe("commits", () => commits(newDatabase));
    describe("transactions", () => transactions(newDatabase));
    describe("locking", () => locking(newDatabase));
    describe("placement", () => placement(newDatabase));
    describe("levels", () => levels(newDatabase));
    describe("hermitage", () => hermitage(newDatabase));
  });
});
