import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished } from "vitest";
import { ROOT } from "../../scripts/build-worker.ts";

/** A new user's environment: the machine's own Node, and nothing that npm or this checkout has added. */
export const USER_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|TIDEMARK_|INIT_CWD|NODE_ENV|VITEST)/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(delimiter),
  WRANGLER_SEND_METRICS: "false",
};

export async function shell(cwd, command, env = {}) {
  return (await promisify(execFile)("sh", ["-ec", command], { cwd, env: { ...USER_ENV, ...env } })).stdout;
}

/** Starts a server in a process group of its own, and waits until it is ready. */
export async function startInGroup(cwd, command, args) {
  const child = spawn(command, args, { cwd, env: USER_ENV, detached: true });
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

export function emptyFolder() {
  const folder = mkdtempSync(join(tmpdir(), "tidemark-package-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A repository of the working tree as it stands, with nothing installed or built. */
export async function freshClone() {
  const clone = emptyFolder();
  for (const path of (await shell(ROOT, "git ls-files -z --cached --others --exclude-standard")).split("\0")) {
    if (path !== "" && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(clone, path));
  }
  await shell(
    clone,
    "git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm test",
  );
  return clone;
}

/** The first block of code in a language under a heading of a document. */
export function codeIn(document, heading, language) {
  const [, section] = readFileSync(join(ROOT, document), "utf8").split(`## ${heading}\n`);
  return section.split(`\`\`\`${language}\n`)[1].split("```")[0];
}
