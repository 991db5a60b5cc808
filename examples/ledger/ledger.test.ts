/** Run `npx vitest run` in this folder. In Tidemark's own checkout, `npm run build` comes first. */
import { exports } from "cloudflare:workers";
import { expect, it } from "vitest";
// Or the first request would load the Worker, in the first test's time.
import "./index.ts";

const send = (path, init = {}) => exports.default.fetch(`http://ledger${path}`, init);
const get = async (path) => (await send(path)).json();
const deposit = (name, amount) =>
  send(`/accounts/${name}/deposits`, { method: "POST", body: JSON.stringify({ amount }) });
const transfer = (from, to, amount, id = crypto.randomUUID()) =>
  send(`/transfers/${id}`, { method: "PUT", body: JSON.stringify({ from, to, amount }) });

it("makes a transfer once, however often it is sent", async () => {
  await deposit("ada", 100);
  const id = crypto.randomUUID();
  const [receipt, again] = await Promise.all([1, 2].map(async () => (await transfer("ada", "zoe", 30, id)).json()));
  expect(again).toEqual(receipt);
  expect((await transfer("ada", "zoe", 31, id)).status).toBe(409);
  expect(await get("/accounts/ada/entries")).toMatchObject([
    { amount: -30, balance: 70, memo: "to zoe", at: receipt.at },
    { amount: 100, balance: 100, memo: "deposit" },
  ]);
  expect(await get("/accounts/zoe/entries")).toMatchObject([{ amount: 30, balance: 30, memo: "from ada" }]);
});

it("leaves nothing of a transfer that would overdraw", async () => {
  const response = await transfer("bea", "yan", 1);
  expect([response.status, await response.json()]).toEqual([409, { error: "insufficient funds" }]);
  expect(await get("/accounts/yan/entries")).toEqual([]);
});

it("gives the same total while money moves", async () => {
  const names = ["cat", "dan", "eve"];
  await Promise.all(names.map((name) => deposit(name, 100)));
  const total = () => get(`/total?${names.map((name) => `account=${name}`).join("&")}`);
  await Promise.all(
    names.map(async (from, index) => {
      for (let round = 0; round < 3; round++) {
        expect((await transfer(from, names[(index + 1) % names.length], 10 + index)).status).toBe(200);
        expect(await total()).toEqual({ total: 300 });
      }
    }),
  );
});

it("tells a socket of the entries that commit, and of no others", async () => {
  const { webSocket } = await send("/accounts/wes/live", { headers: { upgrade: "websocket" } });
  const balances = [];
  webSocket.addEventListener("message", ({ data }) => {
    balances.push(JSON.parse(data).balance);
  });
  webSocket.accept();
  await deposit("fay", 10);
  await deposit("wes", 1);
  await transfer("fay", "wes", 11);
  await transfer("fay", "wes", 10);
  await expect.poll(() => balances).toEqual([1, 11]);
  webSocket.close();
});

it("refuses what is not a transfer or a deposit", async () => {
  const responses = await Promise.all([transfer("ada", "ada", 1), transfer("ada", "zoe", -1), deposit("ada", 0.5)]);
  expect(responses.map(({ status }) => status)).toEqual([400, 400, 400]);
});
