import { deserialize } from "../../../src/server/cloudflare/serialization.ts";

/** Rules by which calls between real objects are lost. Tests and objects share this module, being in one isolate. */
const rules = new Set();

/** Loses the call, or with `reply` only its answer, whenever it takes a message of this `kind`, or any, to one of these objects. */
export function lose({ to, kind, reply = false }) {
  const rule = { to, kind, reply, hits: new Set(), lift: () => rules.delete(rule) };
  rules.add(rule);
  return rule;
}

function applyRules(name, batch, reply) {
  for (const rule of rules) {
    if (
      rule.reply === reply &&
      rule.to.includes(name) &&
      deserialize(batch).messages.some(({ kind }) => kind === (rule.kind ?? kind))
    ) {
      rule.hits.add(name);
      throw new Error("lost by the test");
    }
  }
}

export function withFaults(env, caller = { isCutOff: false }) {
  const wrap = (namespace) => ({
    getByName: (name, options) => ({
      async exchange(batch) {
        if (caller.isCutOff) throw new Error("cut off by the test");
        applyRules(name, batch, false);
        const reply = await namespace.getByName(name, options).exchange(batch);
        if (caller.isCutOff) throw new Error("cut off by the test");
        applyRules(name, batch, true);
        return reply;
      },
    }),
  });
  return { ...env, TIDEMARK_SHARD: wrap(env.TIDEMARK_SHARD), TIDEMARK_COORDINATOR: wrap(env.TIDEMARK_COORDINATOR) };
}
