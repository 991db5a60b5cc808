/** A Worker with a Durable Object for each account, and transfers that are atomic across them. It has no log-in. */
import { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { open } from "tidemark/worker";
import * as z from "zod";

export { Coordinator, Directory, Shard, Timestamps } from "tidemark/worker";
export { Account } from "./account.ts";

const name = z.string().regex(/^[a-z0-9]{1,32}$/);
const names = z.array(name).min(1).max(100);
const cents = z.int().min(1).max(100_000_000);
const deposit = z.strictObject({ amount: cents });
const transfer = z
  .strictObject({ from: name, to: name, amount: cents })
  .refine(({ from, to }) => from !== to, "a transfer needs two accounts");

type Receipt = z.infer<typeof transfer> & { at: string };

const app = new Hono<{ Bindings: Env }>();

// One object is atomic by itself, so an ordinary call is enough.
app.post("/accounts/:name/deposits", async (c) => {
  const account = c.env.ACCOUNT.getByName(name.parse(c.req.param("name")));
  const { amount } = deposit.parse(await c.req.json());
  return c.json(await account.post(amount, "deposit"), 201);
});

app.get("/accounts/:name/entries", async (c) =>
  c.json(await c.env.ACCOUNT.getByName(name.parse(c.req.param("name"))).latestEntries()),
);

app.get("/accounts/:name/live", (c) => {
  if (c.req.header("upgrade") !== "websocket") throw new HTTPException(426, { message: "expected a WebSocket" });
  return c.env.ACCOUNT.getByName(name.parse(c.req.param("name"))).fetch(c.req.raw);
});

// Both entries and the receipt, or none of them. The receipt makes it safe to send a transfer again.
app.put("/transfers/:id", async (c) => {
  const key = `receipt/${z.uuid().parse(c.req.param("id"))}`;
  const { from, to, amount } = transfer.parse(await c.req.json());
  const receipt = await open(c.env, "ledger").transaction(async (tx) => {
    const earlier = await tx.get<Receipt>(key);
    if (earlier !== undefined) return earlier;
    const [{ at }] = await Promise.all([
      tx.object(c.env.ACCOUNT, from).post(-amount, `to ${to}`),
      tx.object(c.env.ACCOUNT, to).post(amount, `from ${from}`),
    ]);
    const receipt: Receipt = { from, to, amount, at };
    tx.put(key, receipt);
    return receipt;
  });
  if (receipt.from !== from || receipt.to !== to || receipt.amount !== amount)
    throw new HTTPException(409, { message: "another transfer has that id" });
  return c.json(receipt);
});

// The balances are as of one moment, so money on its way between two of them is counted once.
app.get("/total", async (c) => {
  const accounts = [...new Set(names.parse(c.req.queries("account")))];
  const balances = await open(c.env, "ledger").transaction((tx) =>
    Promise.all(accounts.map((account) => tx.object(c.env.ACCOUNT, account).balance())),
  );
  return c.json({ total: balances.reduce((sum, balance) => sum + balance, 0) });
});

app.onError((error, c) => {
  if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
  if (error instanceof z.ZodError) return c.json({ error: z.prettifyError(error) }, 400);
  if (error instanceof SyntaxError) return c.json({ error: "the body is not JSON" }, 400);
  if ("code" in error && error.code === "overdrawn") return c.json({ error: error.message }, 409);
  throw error;
});

export default app;
