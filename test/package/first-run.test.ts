import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { codeIn, freshClone, shell, USER_ENV } from "./workspace.ts";

async function npmStart(cwd) {
  const child = spawn("npm", ["start", "--", "--port", "0"], { cwd, env: USER_ENV, detached: true });
  const closed = once(child, "close");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  async function stop() {
    // As Ctrl-C does: to npm and everything that it started.
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGINT");
    await closed;
  }
  onTestFinished(stop);

  await expect.poll(() => output.includes("curl") || child.exitCode !== null, { timeout: 400_000 }).toBe(true);
  expect(output).toContain("Tidemark is ready");
  const [url, token, curl] = [/URL +(\S+)/, /Token +(\S+)/, /(curl .*)/].map((pattern) => pattern.exec(output)[1]);
  return { url, token, curl, stop };
}

it("takes a fresh clone through the README, and keeps the data over a restart", async () => {
  const clone = await freshClone();
  const first = await npmStart(clone);
  expect(await shell(clone, first.curl)).toMatch(/^\{"version":\d+\}$/);

  writeFileSync(join(clone, "transfer.mjs"), codeIn("README.md", "A first transaction", "js"));
  const lines = `${codeIn("README.md", "A first transaction", "sh")}\nnode transfer.mjs && rm transfer.mjs`;
  const output = await shell(clone, lines, { TIDEMARK_URL: first.url, NO_COLOR: "1" });
  expect(output).toMatch(/"id":"s2".*"results":\[70,30\].*acct\/ada 40\nacct\/zoe 60\n$/s);
  expect(await shell(clone, "git status --porcelain")).toBe("");
  await expect(shell(clone, "npm start -- --port 0")).rejects.toThrow(/another server is using/);
  await first.stop();

  const second = await npmStart(clone);
  const headers = { authorization: `Bearer ${first.token}` };
  const { entries } = await (await fetch(`${second.url}/v1/db/bank/keys`, { headers })).json();
  expect(entries.map(({ value }) => value)).toEqual([40, 60]);
});
