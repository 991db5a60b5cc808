import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { buildWorker, ROOT } from "../../scripts/build-worker.ts";
import { startWorker } from "../../src/tools/local/miniflare.ts";
import { times } from "../support/collect.ts";

it("the exchange trades on current prices, and its books balance", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [join(ROOT, "examples/exchange/main.ts")]);
  expect(stdout).toMatch(/^[1-4]\d trades over \d+ ticks: the books balance/m);
});

it("the booking Worker gives a name to one user, and a seat to one booking", async () => {
  const { url, stop } = await startWorker(await buildWorker(join(ROOT, "examples/booking/wrangler.toml")), {
    variables: {},
  });
  onTestFinished(stop);
  const post = async (path, body) => (await fetch(url + path, { method: "POST", body: JSON.stringify(body) })).status;
  const sorted = async (statuses) => (await Promise.all(statuses)).sort();

  expect(await sorted(["ada", "Ada", "ADA", "zoe", "a/b"].map((name) => post("/users", { name })))).toEqual([
    201, 201, 400, 409, 409,
  ]);
  const rivals = [
    post("/bookings", { user: "ada", seats: ["A1", "A2"] }),
    post("/bookings", { user: "zoe", seats: ["A2", "A3"] }),
  ];
  expect(await sorted(rivals)).toEqual([201, 409]);
  const seats = await (await fetch(`${url}/seats`)).json();
  expect([
    { A1: "ada", A2: "ada" },
    { A2: "zoe", A3: "zoe" },
  ]).toContainEqual(seats);
  expect(await sorted(times(4, (n) => post("/bookings", { user: seats.A2, seats: [`B${n}`] })))).toEqual([
    201, 201, 409, 409,
  ]);
});

it("the ledger Worker moves money between two objects, or leaves both alone", async () => {
  const { url, stop } = await startWorker(await buildWorker(join(ROOT, "examples/ledger/wrangler.toml")), {
    variables: {},
  });
  onTestFinished(stop);
  const send = (method, path, body) => fetch(url + path, { method, body: JSON.stringify(body) });
  const transfer = async () =>
    (await send("PUT", `/transfers/${crypto.randomUUID()}`, { from: "ada", to: "zoe", amount: 40 })).status;

  await send("POST", "/accounts/ada/deposits", { amount: 100 });
  expect((await Promise.all(times(3, transfer))).sort()).toEqual([200, 200, 409]);
  expect(await (await send("GET", "/accounts/zoe/entries")).json()).toMatchObject([{ balance: 80 }, { balance: 40 }]);
  expect(await (await send("GET", "/total?account=ada&account=zoe")).json()).toEqual({ total: 100 });
});
