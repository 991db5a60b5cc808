import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { ROOT } from "../../scripts/local-worker.ts";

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
