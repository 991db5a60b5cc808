/** One script, run against today's server with each release's command line, and with today's. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { transfer } from "../support/bank.ts";
import { serve } from "../support/servers.ts";
import { newFolder, releases, runCli, today } from "../support/versions.ts";

let server;
beforeAll(async () => {
  server = await serve(today);
});
afterAll(() => server?.kill());

describe.each([...releases, today])("the command line of $name", (version) => {
  function commandsOn(name) {
    const env = { TIDEMARK_URL: server.url, TIDEMARK_DB: `${name}-${version.name.replaceAll(".", "-")}` };
    const run = (...args) => runCli(version, args, env);
    async function json(...args) {
      const result = await run(...args, "--json");
      expect(result).toMatchObject({ code: 0 });
      return result.stdout
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    }
    return { run, json };
  }

  test("writes, reads, splits and watches", async () => {
    const { run, json } = commandsOn("keys");
    expect(await json("shards", "split", "acct/m")).toMatchObject([{ shards: [{ start: "" }, { start: "acct/m" }] }]);
    const [{ version: opened }] = await json("put", "acct/ada", "100");
    const payment = JSON.stringify(transfer("order-17", "acct/ada", "acct/zoe", 30));
    expect(await json("commit", payment)).toMatchObject([{ results: [70, 30] }]);
    expect(await json("list", "acct/")).toMatchObject([{ value: 70 }, { value: 30 }]);
    expect(await run("get", "acct/ada", "--at", String(opened))).toMatchObject({ code: 0, stdout: "100\n" });
    const events = await json("watch", "acct/", "--after", String(opened), "--count", "1");
    expect(events).toMatchObject([{ changes: [{ key: "acct/ada" }, { key: "acct/zoe" }] }]);
    expect(await run("put", "acct/ada", "0", "--if-absent")).toMatchObject({ code: 1 });
    await json("delete", "acct/zoe");
    expect(await run("get", "acct/zoe")).toMatchObject({ code: 1 });
    expect(await json("status")).toMatchObject([{ commits: 3, unreachable: [] }]);
  });

  test("imports, backs up and restores, and makes tokens", async () => {
    const { run, json } = commandsOn("files");
    const [records, backup] = ["records.jsonl", "backup"].map((name) => join(newFolder(), name));
    const entries = [
      { key: "a", value: { n: 1 }, metadata: "first" },
      { key: "b", base64: "AP8=" },
    ];
    writeFileSync(records, entries.map((entry) => JSON.stringify(entry)).join("\n"));
    await json("import", records);
    await json("backup", backup);
    const copy = commandsOn("copy");
    await copy.json("restore", backup);
    expect(await copy.json("list")).toMatchObject(entries);

    const [{ token }] = await json("token", "--prefix", "a", "--ttl", "10m");
    expect(await json("get", "a", "--token", token)).toMatchObject([entries[0]]);
    expect(await run("get", "b", "--token", token)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("forbidden"),
    });
  });

  test("verifies the server, and checks the history", async () => {
    const { run } = commandsOn("verify");
    const history = join(newFolder(), "history");
    expect(await run("verify", "--seconds", "1", "--clients", "2", "--history", history)).toMatchObject({ code: 0 });
    expect(await run("check", history, "-m", "list-append", "-c", "strict-serializable")).toMatchObject({ code: 0 });
  });
});
