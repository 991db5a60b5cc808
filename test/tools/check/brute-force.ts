/** The definitions of the levels, as literally as they can be written. It shares no code with the checker. */

const INITIAL = { "cas-register": null, "rw-register": null, kv: "", mutex: false, "list-append": [] };

/** Steps are `[action, key, value]`. A `guard` is the read of a compare-and-set, which binds even when in doubt. */
function stepsOf({ f, key = "", value }) {
  if (f === "txn") return value;
  if (f === "cas" || f === "acquire" || f === "release") {
    const [from, to] = f === "cas" ? value : [f === "release", f === "acquire"];
    return [
      ["guard", key, from],
      ["w", key, to],
    ];
  }
  return [[{ read: "r", get: "r", write: "w", put: "w", append: "append" }[f], key, value]];
}

export function operationsIn(events) {
  return events.flatMap((event, start) => {
    if (event.type !== "invoke") return [];
    const end = events.findIndex(({ process }, index) => index > start && process === event.process);
    const type = events[end]?.type ?? "info";
    if (type === "fail") return [];
    const isOk = type === "ok";
    const steps = isOk ? stepsOf(events[end]) : stepsOf(event).filter(([action]) => action !== "r");
    return [{ start, end: isOk ? end : Infinity, process: event.process, isOk, steps }];
  });
}

const isWrite = ([action]) => action === "w" || action === "append";
const isRead = (step) => !isWrite(step);
const blind = (operation) => ({ ...operation, steps: operation.steps.filter(isWrite) });
const onKey = (operation, key) => ({ ...operation, steps: operation.steps.filter((step) => step[1] === key) });

export const inRealTime = (a, b) => a.end < b.start;
export const inProcess = (a, b) => a.process === b.process && a.isOk && a.start < b.start;

export function run(model, state, { steps }) {
  const next = { ...state };
  for (const [action, key, value] of steps) {
    const held = key in next ? next[key] : INITIAL[model];
    if (action === "w") next[key] = value;
    else if (action === "append") next[key] = model === "kv" ? held + value : [...held, value];
    else if (JSON.stringify(held) !== JSON.stringify(value)) return undefined;
  }
  return next;
}

function hasOrder(model, left, precedes, state = {}) {
  if (left.every(({ isOk }) => !isOk)) return true;
  return left.some((first) => {
    const rest = left.filter((other) => other !== first);
    const next = rest.some((other) => precedes(other, first)) ? undefined : run(model, state, first);
    return next !== undefined && hasOrder(model, rest, precedes, next);
  });
}

function everyProcess(model, operations, precedes) {
  return [...new Set(operations.map(({ process }) => process))].every((process) => {
    const view = operations.map((each) => (each.process === process && each.isOk ? each : blind(each)));
    return hasOrder(model, view, precedes);
  });
}

/** Every way to give each write a value of its own, and each read the value of a write that it could have seen. */
function relabellings(model, operations) {
  const label = (operation, index) => `${operation.start}.${index}`;
  const choicesFor = (operation, step, index) => {
    const [action, key, value] = step;
    if (model === "list-append") return [step];
    if (action === "w") return [["w", key, label(operation, index)]];
    const labels = operations.flatMap((writer) =>
      writer.steps.flatMap((other, i) =>
        other[0] === "w" && other[1] === key && other[2] === value ? label(writer, i) : [],
      ),
    );
    return [...labels, ...(value === INITIAL[model] ? [value] : [])].map((seen) => ["r", key, seen]);
  };
  const product = (lists) => lists.reduce((rows, list) => rows.flatMap((row) => list.map((x) => [...row, x])), [[]]);
  const variants = (operation) =>
    product(operation.steps.map((step, index) => choicesFor(operation, step, index))).map((steps) => ({
      ...operation,
      steps,
    }));
  return product(operations.map(variants));
}

function isCausal(model, operations) {
  const saw = (writer, reader) =>
    writer !== reader &&
    reader.steps
      .filter(isRead)
      .some(([, key, seen]) => writer.steps.some((w) => isWrite(w) && w[1] === key && [seen].flat().includes(w[2])));
  const pairs = new Set();
  const isBefore = (a, b) => pairs.has(`${a.start}<${b.start}`);
  for (const a of operations)
    for (const b of operations) if (inProcess(a, b) || saw(a, b)) pairs.add(`${a.start}<${b.start}`);
  for (const via of operations) {
    for (const a of operations)
      for (const b of operations) if (isBefore(a, via) && isBefore(via, b)) pairs.add(`${a.start}<${b.start}`);
  }
  return !operations.some((a) => isBefore(a, a)) && everyProcess(model, operations, isBefore);
}

function everyKey(operations, holds) {
  const keys = new Set(operations.flatMap(({ steps }) => steps.map(([, key]) => key)));
  return [...keys].every((key) =>
    holds(operations.map((each) => onKey(each, key)).filter(({ steps }) => steps.length)),
  );
}

const writersIn = (operations) => operations.map(blind).filter(({ steps }) => steps.length > 0);

function readsItsWrites(model, operations) {
  return operations
    .filter(({ isOk }) => isOk)
    .every((reader) => hasOrder(model, [reader, ...writersIn(operations.filter((x) => x !== reader))], inProcess));
}

function readsMonotonically(model, operations) {
  return operations.every(({ process }) => {
    const reads = operations
      .filter((each) => each.process === process && each.isOk)
      .map((each) => ({
        ...each,
        process: "reader",
        steps: each.steps.filter((_, i) => each.steps.slice(0, i + 1).every(isRead)),
      }));
    return hasOrder(model, [...reads, ...writersIn(operations)], inProcess);
  });
}

/** Only for histories with nothing in doubt. The final reads must be one and the same, and fit after all the writes. */
function converges(model, operations) {
  const quiet = Math.max(...writersIn(operations).map(({ end }) => end));
  return everyKey(operations, (touching) => {
    const finals = new Map(touching.filter(({ start }) => start > quiet).map((x) => [x.process, x.steps.at(-1)]));
    const last = { isOk: true, steps: [...finals.values()] };
    const writes = touching.flatMap(({ steps }) =>
      steps.filter(isWrite).map((step) => ({ isOk: true, steps: [step] })),
    );
    return hasOrder(model, [last, ...writes], (_, b) => b === last);
  });
}

export function meets(events, model, level) {
  const operations = operationsIn(events);
  switch (level) {
    case "strict-serializable":
    case "linearizable":
      return hasOrder(model, operations, inRealTime);
    case "sequential":
      return hasOrder(model, operations, inProcess);
    case "serializable":
      return hasOrder(model, operations, () => false);
    case "causal": {
      const known = operations.map((each) => (each.isOk ? each : blind(each)));
      return relabellings(model, known).some((relabelled) => isCausal(model, relabelled));
    }
    case "fifo":
      return everyProcess(model, operations, inProcess);
    case "read-your-writes":
      return everyKey(operations, (touching) => readsItsWrites(model, touching));
    case "monotonic-reads":
      return everyKey(operations, (touching) => readsMonotonically(model, touching));
    case "eventual":
      return converges(model, operations);
    default:
      throw new Error(`no definition of ${level}`);
  }
}
