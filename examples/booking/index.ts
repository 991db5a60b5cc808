/** A Worker that embeds Tidemark: each name belongs to one user, and each seat to one booking. It has no log-in. */
import { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { open, TidemarkError } from "tidemark/worker";
import * as z from "zod";

export { Coordinator, Directory, Shard, Timestamps } from "tidemark/worker";

const SEATS_PER_USER = 4;

const name = z
  .string()
  .regex(/^[a-z0-9]{1,32}$/i)
  .toLowerCase();
const signUp = z.strictObject({ name });
const booking = z.strictObject({
  user: name,
  seats: z
    .array(z.string().regex(/^[A-Z]\d{1,2}$/))
    .min(1)
    .max(SEATS_PER_USER),
});

const app = new Hono<{ Bindings: object }>();

// One commit is enough: its check makes the name unique.
app.post("/users", async (c) => {
  const user = signUp.parse(await c.req.json());
  const key = `user/${user.name}`;
  await open(c.env, "booking").commit({
    checks: [{ key, version: null }],
    writes: [{ op: "put", key, value: { seats: [] } }],
  });
  return c.json(user, 201);
});

// All the seats or none, and never too many for one user, however many requests race.
app.post("/bookings", async (c) => {
  const { user, seats } = booking.parse(await c.req.json());
  const all = await open(c.env, "booking").transaction(async (tx) => {
    const account = await tx.get<{ seats: string[] }>(`user/${user}`);
    if (account === undefined) throw new HTTPException(404, { message: `there is no user ${user}` });
    const held = [...account.seats, ...seats];
    if (held.length > SEATS_PER_USER)
      throw new HTTPException(409, { message: `a user may have ${SEATS_PER_USER} seats` });
    for (const seat of seats) {
      if (await tx.get(`seat/${seat}`)) throw new HTTPException(409, { message: `the seat ${seat} is taken` });
      tx.put(`seat/${seat}`, user);
    }
    tx.put(`user/${user}`, { seats: held });
    return held;
  });
  return c.json({ user, seats: all }, 201);
});

app.get("/seats", async (c) => {
  const seats: Record<string, string> = {};
  for await (const { key, value } of open(c.env, "booking").list<string>({ prefix: "seat/" }))
    seats[key.slice("seat/".length)] = value;
  return c.json(seats);
});

app.onError((error, c) => {
  if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
  if (error instanceof z.ZodError) return c.json({ error: z.prettifyError(error) }, 400);
  if (error instanceof SyntaxError) return c.json({ error: "the body is not JSON" }, 400);
  if (error instanceof TidemarkError && error.code === "check_failed")
    return c.json({ error: `${error.key} is taken` }, 409);
  throw error;
});

export default app;
