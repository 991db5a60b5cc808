import { put, S1, S2, script } from "./script.ts";

export const [R1, R2] = [`${S1}-0@oc`, `${S2}-0@oc`];
const REPLICATED = { settings: { region: "enam", replicas: ["oc"] } };

/** A test with a = z = "old" at the leaders and the replicas, and a client near the replicas. */
export function replicated(name, body, options = {}) {
  const prepared = async (t) => {
    await t.db.commit({ writes: [put("a", "old"), put("z", "old")] });
    await t.sleep(100);
    const farClient = () => {
      const client = t.clientAt("far");
      client.gateway.region = "oc";
      return client;
    };
    await body({ ...t, far: farClient(), farClient });
  };
  script(name, prepared, { ...options, settings: { ...REPLICATED.settings, ...options.settings } });
}
