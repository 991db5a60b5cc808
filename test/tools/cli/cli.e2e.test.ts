import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { launch, scratchFolder, workbench } from "../../support/e2e/cli.ts";

it("puts, gets, lists, commits and deletes, and says no with exit code 1", async () => {
  const { run, pipe, db } = await workbench();
  const bytes = Buffer.from([0, 255, 10]);
  await Promise.all([
    run("put", "a", "100"),
    run("put", "b", "two words"),
    run("put", "c", "7", "--text", "--ttl", "1h"),
    pipe(bytes, "put", "d", "--file", "-", "--bytes"),
  ]);
  expect(await run("list")).toEqual({
    status: 0,
    stdout: 'a\t100\nb\t"two words"\nc\t"7"\nd\tbase64:AP8K\n',
    stderr: "",
  });
  expect((await run("get", "d", "--raw")).stdout).toBe(bytes.toString("latin1"));
  const { version, expiresAt } = JSON.parse((await run("get", "c", "--json")).stdout);
  expect(expiresAt - version).toBe(3_600_000_000);

  const transfer = (amount) => JSON.stringify({ writes: [{ op: "add", key: "a", amount, min: 0 }] });
  const committed = JSON.parse((await pipe(transfer(-30), "commit", "--json")).stdout);
  expect(committed.results).toEqual([70]);
  expect((await run("get", "a", "--at", String(committed.version - 1))).stdout).toBe("100\n");
  const refusals = await Promise.all([
    run("commit", transfer(-71), "--json"),
    run("get", "none"),
    run("put", "a", "1", "--if-absent"),
  ]);
  expect(refusals.map(({ status, stdout }) => [status, stdout])).toEqual([
    [1, ""],
    [1, ""],
    [1, ""],
  ]);
  expect(JSON.parse(refusals[0].stderr).error).toMatchObject({ code: "out_of_bounds", key: "a" });
  await run("delete", "--prefix", "a");
  expect(await db.getMany(["a", "b"])).toEqual([undefined, "two words"]);
});

it("takes a value or a commit out of its gzip, but stores bytes as they are", async () => {
  const { pipe, db } = await workbench();
  const zipped = gzipSync('\ufeff{"writes": [{"op": "put", "key": "c", "value": 1}]}\r\n');
  const [empty, legacy] = await Promise.all([
    pipe("", "commit"),
    pipe(Buffer.from('\n"caf\xe9"', "latin1"), "put", "l", "--file", "-"),
    pipe(zipped, "commit"),
    pipe(gzipSync("[1]"), "put", "j", "--file", "-"),
    pipe(zipped, "put", "b", "--file", "-", "--bytes"),
  ]);
  expect(await db.getMany(["c", "j", "b"])).toEqual([1, [1], new Uint8Array(zipped)]);
  expect(empty.stderr).toMatch(/the file is empty/);
  expect(legacy.stderr).toMatch(/line 2: .*not valid UTF-8/);
});

it("names the cause of bad input, with exit code 2, and writes nothing", async () => {
  const { run, db } = await workbench();
  const cases = [
    [["put", "a", "{name: 1}"], /not valid JSON.*--text/],
    [["put", "a", "9007199254740993"], /would be rounded/],
    [["put", "a", "1", "--ttl", "60"], /a number and a unit/],
    [["get", "a", "--at", "1766000000"], /16 digits/],
    [["get", "a", "--at", "2026-02-30T00:00:00Z"], /Expected a version/],
    [["delete", "--prefix", ""], /cannot be empty/],
    [["commit", '{"check": [], "writes": []}'], /unknown field "check"/],
    [["get", "a", "--token", "wrong"], /the token is wrong/],
    [["restore", "missing"], /no such file/],
  ];
  for (const [args, cause] of cases)
    expect(await run(...args)).toEqual({ status: 2, stdout: "", stderr: expect.stringMatching(cause) });
  expect((await db.status()).commits).toBe(0);
});

it("shows shards and status, watches, makes tokens, and passes no control character on", async () => {
  const { run, db } = await workbench();
  const { version } = await db.put("e\x1b[2J", "\x9b2J");
  const escaped = 'e\\u001b[2J\t"\\u009b2J"\n';
  expect((await run("list")).stdout).toBe(escaped);
  expect((await run("watch", "e", "--after", String(version - 1), "--count", "1")).stdout).toBe(
    `${version}\t${escaped}`,
  );
  expect((await run("shards", "split", "m")).stdout).toMatch(/^SHARD.*\ns1 +"" +"m" .*\ns2 +"m" +- /);
  expect((await run("status")).stdout).toMatch(/Shards +2\nCommits +1\n/);
  const token = (await run("token", "--access", "write", "--prefix", "x/")).stdout.trim();
  expect((await run("put", "x/1", "1", "--token", token)).status).toBe(0);
  expect((await run("put", "y/1", "1", "--token", token)).stderr).toMatch(/\(forbidden\)/);
});

it("finds the server that runs in a folder above, and gives its token to no other", async () => {
  const [root, other] = [scratchFolder(), await workbench()];
  const cwd = join(root, "below");
  mkdirSync(cwd);
  const server = launch(["serve", "--port", "0"], { cwd: root });
  await expect.poll(() => server.output.stdout, { timeout: 30_000 }).toContain("ready");
  expect((await launch(["put", "a", "1"], { cwd }).ended).status).toBe(0);
  expect((await launch(["get", "a", "--url", other.url], { cwd }).ended).stderr).toMatch(/set TIDEMARK_TOKEN/);
  expect((await launch(["serve", "--port", "0"], { cwd: root }).ended).stderr).toMatch(/another server is using/);
  server.child.kill("SIGINT");
  await server.ended;
  expect(existsSync(join(root, ".tidemark/server.json"))).toBe(false);
});
