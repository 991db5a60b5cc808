import * as fc from "fast-check";

const small = (max) => fc.noBias(fc.nat(max));

const plan = fc.record({
  process: small(2),
  type: fc.noBias(fc.constantFrom("ok", "ok", "ok", "ok", "ok", "ok", "info", "fail")),
  steps: fc.array(fc.record({ kind: small(5), key: small(1), value: small(2), lag: small(11) }), {
    minLength: 1,
    maxLength: 3,
  }),
  /** How many later operations begin before this one ends. */
  overlap: small(2),
});

/**
 * Small histories from a store that is right more often than not. A read may be stale, early, or have a gap in it,
 * and a failed write may show, so every level has histories on both sides of it.
 */
export function histories(model, { isUnique, maxSteps = 1, endsQuietly = false }) {
  const plans = fc.noBias(fc.array(plan, { minLength: 3, maxLength: 7, size: "max" }));
  return plans.map((all) => {
    const chosen = endsQuietly ? withFinalReads(all) : all;
    return interleave(chosen, execute(model, chosen, isUnique, maxSteps));
  });
}

/** Leaves nothing in doubt, and turns the last two operations into reads that overlap nothing. */
function withFinalReads(plans) {
  return plans.map(({ process, type, steps }, index) => ({
    process,
    type: type === "info" ? "ok" : type,
    steps: index < plans.length - 2 ? steps : steps.map((step) => ({ ...step, kind: 0 })),
    overlap: 0,
  }));
}

function execute(model, plans, isUnique, maxSteps) {
  const empty = { "list-append": [], kv: "" }[model] ?? null;
  const pasts = [[empty], [empty]];
  let counter = 0;
  const drafts = plans.map(({ type, steps }) =>
    steps.slice(0, maxSteps).map(({ kind, key: anyKey, value: repeated, lag }) => {
      const key = model === "cas-register" ? 0 : anyKey;
      const past = pasts[key];
      const draft = { kind, key, lag, seen: past.length - 1, value: null };
      if (kind < 3) return draft;
      const number = isUnique ? ++counter : repeated;
      const value = model === "kv" ? "abcdefgh"[number] : number === 0 && model === "rw-register" ? null : number;
      const isAppend = model === "list-append" || (model === "kv" && !isUnique && kind > 3);
      const next = !isAppend ? value : model === "kv" ? past.at(-1) + value : [...past.at(-1), value];
      if (type === "ok" || lag < (type === "info" ? 8 : 2)) past.push(next);
      return { ...draft, value, isAppend };
    }),
  );
  const observe = ({ key, seen, lag }) => {
    const value = pasts[key][Math.max(0, seen - ({ 7: 1, 8: 1, 9: 2, 10: -1 }[lag] ?? 0))] ?? pasts[key].at(-1);
    if (lag !== 11 || !Array.isArray(value)) return value;
    return seen % 2 === 0 ? value.toReversed() : value.slice(1);
  };
  return drafts.map((steps) => callOf(model, steps, observe));
}

function callOf(model, steps, observe) {
  const [step] = steps;
  const isRead = step.kind < 3;
  if (model === "mutex") return { f: isRead ? "release" : "acquire" };
  if (model === "kv") {
    const f = isRead ? "get" : step.isAppend ? "append" : "put";
    return { f, key: `k${step.key}`, value: isRead ? observe(step) : step.value };
  }
  if (model === "cas-register") {
    if (isRead) return { f: "read", value: observe(step) };
    return step.kind === 3 ? { f: "cas", value: [observe(step), step.value] } : { f: "write", value: step.value };
  }
  const write = model === "list-append" ? "append" : "w";
  return { f: "txn", value: steps.map((x) => (x.kind < 3 ? ["r", x.key, observe(x)] : [write, x.key, x.value])) };
}

function interleave(plans, calls) {
  const events = [];
  let running = [];
  const endThose = (isDue) => {
    events.push(...running.filter(isDue).map(({ end }) => end));
    running = running.filter((each) => !isDue(each));
  };
  plans.forEach(({ process, type, overlap }, index) => {
    endThose(({ end, due }) => end.process === process || due < index);
    events.push({ process, type: "invoke", ...calls[index] });
    running.push({ end: { process, type, ...calls[index] }, due: index + overlap });
  });
  endThose(() => true);
  return events;
}
