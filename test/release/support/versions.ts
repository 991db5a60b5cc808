/** The built versions. Each is reached only through its package.json and wrangler.toml, so its files are free to move. */
import { execFile } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { inject } from "vitest";

export const { today, releases } = inject("versions");

export const TOKEN = "release-test-token";

/** The caller's own variables could point a command at a real deployment. */
export const ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TIDEMARK_"))),
  TIDEMARK_TOKEN: TOKEN,
  TIDEMARK_CLOCK_EPSILON_MS: "1",
};

/** It is removed with the builds. */
export const newFolder = () => mkdtempSync(join(today.root, "../scratch-"));

export const load = (version, specifier = "tidemark") => createRequire(join(version.root, "package.json"))(specifier);

export const binOf = (version) => join(version.root, version.manifest.bin.tidemark);

export function connect(version, { url }, database, options = {}) {
  return load(version).connect({ url, token: TOKEN, database, ...options });
}

export function runCli(version, args, env = {}) {
  return new Promise((resolve) => {
    const options = { cwd: newFolder(), env: { ...ENV, ...env }, timeout: 90_000 };
    execFile(process.execPath, [binOf(version), ...args], options, (error, stdout, stderr) =>
      resolve({ code: error === null ? 0 : error.code, stdout, stderr }),
    );
  });
}

/** For the routes that the client does not expose. */
export async function post({ url }, path, body) {
  const headers = { Authorization: `Bearer ${TOKEN}` };
  const response = await fetch(`${url}/v1/db/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  return { status: response.status, ...(await response.json()) };
}
