/** Workers in which one of Tidemark's class names or bindings leads to some other class. */
import { expect, inject, it, onTestFinished } from "vitest";
import { startWorker } from "../../../src/tools/local/miniflare.ts";

const CLASSES = ["Shard", "Coordinator", "Directory"];

const OWN_CLASSES = {
  "lacks the method": (name) =>
    `export class ${name} extends ${name === "Timestamps" ? "WorkerEntrypoint" : "DurableObject"} {}`,
  "takes no calls": (name) => `export class ${name} { fetch() { return new Response() } }`,
  "has a method of the same name": (name) =>
    `export class ${name} extends DurableObject { exchange() { return "EUR" } }`,
};

/** Makes a database of two shards, commits to one and then to both, and reports the first failure. */
const scriptWith = (name, own) => `
  import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
  import { open } from "./tidemark.js";
  export { ${[...CLASSES, "Timestamps"].map((each) => (each === name ? `${each} as Tidemark${each}` : each))} } from "./tidemark.js";
  ${own}
  export default {
    async fetch(request, env) {
      const db = open(env, "db");
      try {
        await db.configure({ splits: ["m"] });
        await db.put("a", 1);
        await db.commit({ writes: [{ op: "put", key: "a", value: 2 }, { op: "put", key: "z", value: 2 }] });
        return Response.json({ values: await db.getMany(["a", "z"]) });
      } catch (error) {
        return Response.json(error);
      }
    },
  };`;

async function outcomeWith(script, bindings) {
  const tidemark = inject("worker");
  const durableObjects = Object.fromEntries(
    Object.entries(bindings).map(([binding, className]) => [binding, { className, useSQLite: true }]),
  );
  const worker = {
    script,
    imports: { "tidemark.js": tidemark.script },
    options: { ...tidemark.options, durableObjects },
  };
  const { url, stop } = await startWorker(worker, { variables: {}, onLog: () => {} });
  onTestFinished(stop);
  return (await fetch(url)).json();
}

const UNBOUND = Object.fromEntries(CLASSES.map((name) => [`MY_${name}`, name]));
const BOUND = Object.fromEntries(CLASSES.map((name) => [`TIDEMARK_${name.toUpperCase()}`, name]));

it.each([
  ...Object.keys(OWN_CLASSES).map((how) => ["Coordinator", how]),
  ...["Shard", "Directory", "Timestamps"].map((name) => [name, "lacks the method"]),
])("says how to mend a Worker whose own %s %s", async (name, how) => {
  expect(await outcomeWith(scriptWith(name, OWN_CLASSES[how](name)), UNBOUND)).toMatchObject({
    code: "misconfigured",
    message: expect.stringContaining(`export { ${name} as Tidemark${name} }`),
  });
});

it("works once it has been mended so", async () => {
  const script = scriptWith("Coordinator", OWN_CLASSES["lacks the method"]("Coordinator"));
  expect(await outcomeWith(script, { ...UNBOUND, TIDEMARK_COORDINATOR: "TidemarkCoordinator" })).toEqual({
    values: [2, 2],
  });
});

it("names a binding that leads to another of Tidemark's classes", async () => {
  expect(await outcomeWith(scriptWith("", ""), { ...BOUND, TIDEMARK_COORDINATOR: "Shard" })).toMatchObject({
    code: "misconfigured",
    message: expect.stringContaining("TIDEMARK_COORDINATOR is not bound to Tidemark's Coordinator"),
  });
});
