/** The console in real Chromium. With SCREENSHOTS set to a folder, it leaves pictures there. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startTidemark } from "../../../src/tools/local/testing.ts";
import { pause, times } from "../../support/collect.ts";

const HTML = '<img src=x onerror="document.title=1"></td><script>document.title=1</script>';
let browser;
let tidemark;

beforeAll(async () => {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find((path) => existsSync(path));
  if (executablePath === undefined) throw new Error("install chromium, or set CHROMIUM to its path");
  tidemark = await startTidemark({ variables: { TIDEMARK_CLOCK_EPSILON_MS: 50 } });
  browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
});
afterAll(() => Promise.all([browser?.close(), tidemark?.stop()]));

/** Signs in by keyboard. The test fails if the page throws, breaks its policy, or asks anything of another origin. */
async function signIn(database, token = tidemark.token) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(tidemark.url) || faults.push(request.url()));
  page.on("dialog", (dialog) => dialog.accept());
  onTestFinished(async () => {
    expect([faults, await page.title()]).toEqual([[], "Tidemark"]);
    await page.close();
  });
  await page.goto(`${tidemark.url}/#${database}`);
  await page.keyboard.type(`${token}\n`);
  return { page, shows: (id) => expect.poll(() => page.locator(`#${id}`).textContent()) };
}

it("shows nothing without a good token", async () => {
  const { page, shows } = await signIn("test", "wrong");
  await shows("problem").toMatch(/the token is wrong/);
  expect(await page.locator("#main").isVisible()).toBe(false);
});

it("keeps HTML in keys, values and ids as text", async () => {
  const db = tidemark.connect({ database: "html" });
  await db.configure({ splits: [HTML] });
  await db.put(HTML, "old");
  await db.put(HTML, { [HTML]: HTML }, { metadata: HTML });
  await db.commit({ id: HTML, checks: [{ key: HTML, version: null }], writes: [] }).catch(() => {});
  const { page, shows } = await signIn("html");
  await page.getByRole("button", { name: HTML }).click();
  for (const id of ["key-table", "shard-table", "hot-table"]) await shows(id).toContain(HTML);
  for (const id of ["history", "entry-note"]) await shows(id).toContain("<img src=x");
  expect(await page.locator("main img, main script").count()).toBe(0);
});

it("edits a key by keyboard alone, and will not overwrite a change that it has not seen", async () => {
  const db = tidemark.connect({ database: "edit" });
  await db.put("a", 1, { metadata: "kept" });
  const { page, shows } = await signIn("edit");
  const focused = () => page.evaluate(() => document.activeElement.id || document.activeElement.textContent);
  await shows("key-table").toContain("1");
  for (let tabs = 0; tabs < 20 && (await focused()) !== "a"; tabs++) await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await expect.poll(focused).toBe("value");
  for (const key of ["ControlOrMeta+a", "2", "Tab", "Enter"]) await page.keyboard.press(key);
  await expect.poll(() => page.locator("#history tbody tr").count()).toBe(2);
  expect(await db.getEntry("a")).toMatchObject({ value: 2, metadata: "kept" });

  await db.put("a", 3);
  await page.keyboard.press("Enter");
  await shows("entry-note").toMatch(/expected "a" to have version/);
  await page.getByRole("button", { name: "a", exact: true }).click();
  await expect.poll(() => page.locator("#value").inputValue()).toBe("3");
  await page.locator("#delete").click();
  await shows("history").toContain("deleted");
});

it("shows each group's leader, term and members", async () => {
  await tidemark.connect({ database: "grouped" }).configure({ replication: "quorum", replicas: ["oc", "sam"] });
  const { shows } = await signIn("grouped");
  await shows("group-table").toMatch(/grouped\/s1home1oc follower.*, sam follower/);
});

it("slides back in time", async () => {
  const db = tidemark.connect({ database: "past" });
  await db.put("a", "new");
  const { page, shows } = await signIn("past");
  await shows("key-table").toContain("new");
  await page.locator("#when").press("Home");
  await shows("key-table").toBe("No keys.");
  await page.locator("#when").press("End");
  await shows("key-table").toContain("new");
});

it("shows a scoped token its own keys, and no panel that it may not see", async () => {
  const db = tidemark.connect({ database: "scoped" });
  for (const key of ["in/a", "out/a"]) await db.put(key, 1);
  const { page, shows } = await signIn("", (await db.createToken({ access: "read", prefixes: ["in/"] })).token);
  await shows("key-table").toMatch(/^(?!.*out\/).*in\/a/);
  expect(await page.locator("#shards").isVisible()).toBe(false);
});

it("shows shards, replicas, a transaction under way and a commit's trace, in light and in dark", async () => {
  const db = tidemark.connect({ database: "bank" });
  await db.configure({ splits: ["acct/m", "order/"], region: "weur", replicas: ["enam", "oc"] });
  for (const [index, name] of ["ada", "bo", "cy", "mia", "zoe"].entries())
    await db.put(`acct/${name}`, 100 * (index + 1));
  await db.commit({
    writes: times(12, (n) => ({ op: "put", key: `order/${n + 10}`, value: { item: "pears", count: n } })),
  });
  await Promise.all(times(3, () => db.transaction(async (tx) => tx.put("acct/ada", (await tx.get("acct/ada")) + 5))));
  const { promise: isDone, resolve } = Promise.withResolvers();
  const reading = db.transaction((tx) => tx.get("order/10").then(() => isDone), { locking: "pessimistic" });

  const { page, shows } = await signIn("bank");
  await shows("shard-table").toMatch(/s2acct\/morder\/weur\d+ B[\d.]+enam \d+ ms, oc \d+ ms/);
  await shows("unfinished-table").toContain("reading");
  await shows("clock").toMatch(/± 5\d(\.\d+)? ms/);
  await page
    .locator("#commit-text")
    .fill(
      '{"writes": [\n  {"op": "add", "key": "acct/ada", "amount": -30, "min": 0},\n  {"op": "add", "key": "acct/zoe", "amount": 30}\n]}',
    );
  await page.getByRole("button", { name: "Commit and trace" }).click();
  await shows("commit-note").toContain("[85,530]");
  await shows("diagram").toMatch(
    /coordinator c1.*stamp.*run.*prepare.*prepare.*yes.*yes.*log the decision.*not awaited.*committed.*commit-wait/,
  );
  await page.getByRole("button", { name: "acct/ada" }).click();
  await shows("history").toContain("115");

  const backgrounds = [];
  for (const theme of ["light", "dark"]) {
    await pause(100);
    backgrounds.push(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${theme}.png`), fullPage: true });
    await page.locator("#theme").click();
  }
  expect(backgrounds).toEqual(["rgb(243, 245, 247)", "rgb(15, 20, 24)"]);
  resolve();
  await reading;
});
