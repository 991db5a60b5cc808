import { S1, script } from "../../sim/script.ts";
import { DATABASE } from "../../sim/world/world.ts";

export const COORDINATOR = `${DATABASE}/c1-1`;
export const [OC, SAM] = [`${S1}~oc`, `${S1}~sam`];

/** A test with a = 100 in groups of three, whose home is in `enam`. */
export function grouped(name, body, { settings, ...options } = {}) {
  const prepared = async (t) => {
    await t.db.put("a", 100);
    await t.sleep(3000);
    const groupOf = async (object) => (await t.db.status()).groups.find((group) => group.name === object);
    const isolate = (object) => {
      const members = ["", "~oc", "~sam"]
        .map((seat) => object.split("~")[0] + seat)
        .filter((other) => other !== object);
      const traps = members.flatMap((other) => [
        t.network.fail({ from: object, to: other }),
        t.network.fail({ from: other, to: object }),
      ]);
      return () => traps.map((trap) => trap.lift());
    };
    const timeOf = async (work) => {
      const before = t.world.scheduler.now;
      await work();
      return (t.world.scheduler.now - before) / 1000;
    };
    await body({ ...t, groupOf, isolate, timeOf });
    for (const region of t.world.lostRegions) t.world.regainRegion(region);
  };
  script(name, prepared, {
    ...options,
    settings: { region: "enam", replicas: ["oc", "sam"], replication: "quorum", ...settings },
  });
}

export const versionsAt = (t, name) => t.object(name).disk.query("SELECT * FROM versions");
