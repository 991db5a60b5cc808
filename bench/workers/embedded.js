/** A user's Worker, which calls `open` on every request. It takes requests of the same form as the plain object's Worker. */
import tidemark, { open } from "./tidemark.js";

export { Coordinator, Directory, Shard, Timestamps } from "./tidemark.js";

const OPERATIONS = {
  get: (db, key) => db.get(key),
  put: (db, key, value) => db.put(key, value),
  add: (db, amounts, protocol) =>
    db.commit({
      protocol: protocol ?? undefined,
      writes: amounts.map(([key, amount]) => ({ op: "add", key, amount, min: 0 })),
    }),
  readThenWrite: (db, amounts) =>
    db.transaction(async (tx) => {
      const keys = amounts.map(([key]) => key);
      const balances = await tx.getMany(keys, { forUpdate: true });
      for (const [index, [key, amount]] of amounts.entries()) tx.put(key, balances[index] + amount);
    }),
  increment: (db, key) => db.transaction(async (tx) => tx.put(key, (await tx.get(key)) + 1)),
};

export default {
  async fetch(request, env) {
    if (!request.url.includes("/open/")) return tidemark.fetch(request, env);
    const url = new URL(request.url);
    const [, , database, operation] = url.pathname.split("/");
    const parameters = request.method === "GET" ? [...url.searchParams.values()] : await request.json();
    return Response.json((await OPERATIONS[operation](open(env, database), ...parameters)) ?? null);
  },
};
