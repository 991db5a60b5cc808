import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, it, onTestFinished } from "vitest";
import { ROOT } from "../../../scripts/build-worker.ts";
import { serve, TOKEN } from "../../support/e2e/server.ts";

function tidemark(args, env) {
  return new Promise((resolve) => {
    execFile(process.execPath, [join(ROOT, "src/tools/cli/main.ts"), ...args], { env }, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout, stderr }),
    );
  });
}

const verify = (url, ...args) =>
  tidemark(["verify", "--seconds", "1", ...args], { TIDEMARK_URL: url, TIDEMARK_TOKEN: TOKEN });

/** A deployment that lies: the real one, with `tamper` applied to each answer. */
async function tampered(tamper) {
  const { request } = await serve();
  const proxy = createServer(async (incoming, outgoing) => {
    const answer = await request(incoming.url, { method: incoming.method, body: (await text(incoming)) || undefined });
    const body = JSON.stringify(await answer.json(), tamper);
    outgoing.writeHead(answer.status).end(body);
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  onTestFinished(() => proxy.close());
  return `http://127.0.0.1:${proxy.address().port}`;
}

it("passes a sound deployment, empties its database, and saves a history that check accepts", async () => {
  const { url, request } = await serve();
  const folder = mkdtempSync(join(tmpdir(), "tidemark-verify-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, "history.jsonl");

  const { status, stdout } = await verify(url, "--json", "--history", path);
  const report = JSON.parse(stdout);
  expect([status, report.verdict, report.clocks.gapMs]).toEqual([0, "valid", 0]);
  expect(report.transactions.ok).toBeGreaterThan(1);
  expect((await (await request(`/v1/db/${report.database}/keys`)).json()).entries).toEqual([]);
  const checked = await tidemark(["check", path, "--model", "list-append", "--consistency", "strict-serializable"], {});
  expect(checked.status).toBe(0);
});

it("fails a deployment that loses writes", async () => {
  const url = await tampered((name, value) => (name === "value" && value ? [] : value));
  expect(await verify(url)).toMatchObject({ status: 1, stdout: expect.stringMatching(/NOT strictly serializable/) });
});

it("fails a deployment whose clocks disagree", async () => {
  let readings = 0;
  const url = await tampered((_, value) => {
    const skew = value?.stratum && readings++ !== 1 ? 60_000_000 : 0;
    return skew ? { ...value, earliest: value.earliest + skew, latest: value.latest + skew } : value;
  });
  const { status, stdout } = await verify(url, "--seconds", "3", "--clients", "1");
  expect([status, stdout]).toEqual([1, expect.stringMatching(/History +strictly.*TOO SMALL/s)]);
});

it("names what is wrong with its input", async () => {
  const { url } = await serve();
  const refusal = (pattern) => ({ status: 2, stdout: "", stderr: expect.stringMatching(pattern) });
  expect(await tidemark(["verify"], {})).toEqual(refusal(/TIDEMARK_URL/));
  expect(await verify(url, "--token", "wrong")).toEqual(refusal(/token/));
  expect(await verify(url, "--clients", "0")).toEqual(refusal(/--clients.*1 to 256/));
  expect(await verify(url, "--history", join(ROOT, "no/such/folder"))).toEqual(refusal(/no such file/));
});
