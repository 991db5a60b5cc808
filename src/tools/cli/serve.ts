import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Command } from "commander";
import { printable } from "../../api/errors.ts";
import { parseSettings, VARIABLES } from "../../server/cloudflare/settings.ts";
import { wholeNumber } from "./arguments.ts";
import { print } from "./output.ts";
import { STATE_FOLDER } from "./target.ts";
import { userPath } from "./user-path.ts";

interface Flags {
  readonly port: number;
  readonly persistTo?: string;
  readonly json?: true;
}

export function serveCommand(): Command {
  return new Command("serve")
    .description("serve Tidemark on this machine, with its data on disk")
    .option("--port <n>", "the port on 127.0.0.1; 0 picks a free one", wholeNumber(0, 65535), 8787)
    .option("--persist-to <dir>", `where data is kept (default: ${STATE_FOLDER}/data)`)
    .option("--json", "print the URL, the token and the data folder as JSON")
    .addHelpText("after", `\nIt takes these from the environment:\n  ${VARIABLES.join("\n  ")}`)
    .action(serve);
}

async function serve(flags: Flags): Promise<void> {
  const variables = Object.fromEntries(VARIABLES.map((name) => [name, process.env[name] ?? ""]));
  const [given] = parseSettings(variables).rootTokens;
  const state = resolve(STATE_FOLDER);
  mkdirSync(state, { recursive: true });
  writeFileSync(join(state, ".gitignore"), "*\n");
  const token = given ?? savedToken(join(state, "token"));
  const persistTo = flags.persistTo === undefined ? join(state, "data") : userPath(flags.persistTo);

  // It is loaded only now, since it holds the whole Worker.
  const { startServer } = await import("../local/server.ts");
  const { url } = await startServer({
    port: flags.port,
    persistTo,
    variables: { ...variables, TIDEMARK_TOKEN: token },
  });
  // A token from the environment is somebody's secret, and is not written down.
  announce(join(state, "server.json"), JSON.stringify({ url, token: given === undefined ? token : undefined }));
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => process.exit());

  if (flags.json) return print(JSON.stringify({ url, token, data: persistTo }));
  console.log(`Tidemark is ready.

  URL    ${url}
  Token  ${printable(token)}
  Data   ${printable(persistTo)}

Open the URL for the console, or try:

  curl -X PUT ${url}/v1/db/default/keys/greeting -H ${shellWord(`Authorization: Bearer ${token}`)} -d '"hello"'
`);
}

/** Tells the other commands where the server is, for as long as it runs. */
function announce(path: string, text: string): void {
  writeFileSync(path, text, { mode: 0o600 });
  process.on("exit", () => {
    if (existsSync(path) && readFileSync(path, "utf8") === text) rmSync(path);
  });
}

function savedToken(path: string): string {
  const saved = existsSync(path) ? readFileSync(path, "utf8").trim() : "";
  if (saved !== "") return saved;
  const token = randomBytes(24).toString("hex");
  writeFileSync(path, `${token}\n`, { mode: 0o600 });
  return token;
}

function shellWord(text: string): string {
  return `'${printable(text).replaceAll("'", "'\\''")}'`;
}
