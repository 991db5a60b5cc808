/** `npm start`: serves Tidemark on loopback, with its data on disk. */
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { parseSettings } from "../src/cloudflare/settings.ts";
import { messageOf, printable, quote } from "../src/model/errors.ts";
import { lockFolder } from "./folder-lock.ts";
import { buildWorker, ROOT, startWorker } from "./local-worker.ts";

const USAGE = `Usage: npm start -- [--port N] [--persist-to DIR]

  --port N          the port on 127.0.0.1 (default 8787; 0 picks a free one)
  --persist-to DIR  where data is kept (default .tidemark/data)

TIDEMARK_TOKEN and the other variables in docs/deploying.md are taken from the environment.`;

const VARIABLES = ["TIDEMARK_TOKEN", "TIDEMARK_CLOCK_EPSILON_MS", "TIDEMARK_TIME_SOURCES", "TIDEMARK_SHARD_LIMIT_MB"];
const STATE = join(ROOT, ".tidemark");

function savedToken(): string {
  const path = join(STATE, "token");
  const saved = existsSync(path) ? readFileSync(path, "utf8").trim() : "";
  if (saved !== "") return saved;
  const token = randomBytes(24).toString("hex");
  mkdirSync(STATE, { recursive: true });
  writeFileSync(path, `${token}\n`, { mode: 0o600 });
  return token;
}

function shellWord(text: string): string {
  return `'${printable(text).replaceAll("'", "'\\''")}'`;
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      port: { type: "string", default: "8787" },
      "persist-to": { type: "string" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) return console.log(USAGE);
  if (!/^\d+$/.test(values.port) || Number(values.port) > 65535) {
    throw new Error(`--port: expected a number from 0 to 65535, not ${quote(values.port)}`);
  }
  // npm runs scripts from the project's root, but a relative path means one from where the user stands.
  const persistTo = resolve(process.env.INIT_CWD ?? ".", values["persist-to"] ?? join(STATE, "data"));
  const variables = Object.fromEntries(VARIABLES.map((name) => [name, process.env[name] ?? ""]));
  const token = parseSettings(variables).rootToken ?? savedToken();

  lockFolder(persistTo);
  const options = { port: Number(values.port), persistTo, variables: { ...variables, TIDEMARK_TOKEN: token } };
  const { url } = await startWorker(await buildWorker(), options);
  console.log(`Tidemark is ready.

  URL    ${url}
  Token  ${printable(token)}
  Data   ${printable(persistTo)}

Try it:

  curl -X PUT ${url}/v1/db/demo/keys/greeting -H ${shellWord(`Authorization: Bearer ${token}`)} -d '"hello"'
`);
}

await main().catch((error: unknown) => {
  console.error(`tidemark: ${messageOf(error)}`);
  process.exit(1);
});
