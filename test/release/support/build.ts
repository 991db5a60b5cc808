/** Builds each release and today's source in a temporary folder, each by its own `npm run build`. */
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { RELEASES } from "../releases.ts";

const ROOT = join(import.meta.dirname, "../../..");
const run = promisify(execFile);
const git = (...args) => run("git", args, { cwd: ROOT });

export default async function setup(project) {
  const folder = mkdtempSync(join(tmpdir(), "tidemark-releases-"));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    for (const [name, commit] of Object.entries(RELEASES)) await extract(name, commit, join(folder, name));
    await copyWorkingTree(join(folder, "today"));
    const names = ["today", ...Object.keys(RELEASES)];
    const [today, ...releases] = await Promise.all(names.map((name) => buildVersion(name, join(folder, name))));
    project.provide("versions", { today, releases });
  } catch (error) {
    remove();
    throw error;
  }
  return remove;
}

async function extract(name, commit, root) {
  await git("cat-file", "-e", `${commit}^{commit}`).catch((cause) => {
    const cure = "in a shallow clone, run: git fetch --unshallow";
    throw new Error(`release ${name} is built from commit ${commit}, which git cannot find; ${cure}`, { cause });
  });
  mkdirSync(root);
  await git("archive", "--output", `${root}.tar`, commit);
  await run("tar", ["-xf", `${root}.tar`, "-C", root]);
}

/** `TODAYS_SOURCE` names another folder to take the files from, such as a copy with a break planted in it. */
async function copyWorkingTree(root) {
  const source = process.env.TODAYS_SOURCE ?? ROOT;
  const { stdout } = await git("ls-files", "-z", "--cached", "--others", "--exclude-standard", ":!node_modules");
  for (const file of stdout.split("\0").filter(Boolean)) {
    if (existsSync(join(source, file))) cpSync(join(source, file), join(root, file));
  }
}

async function buildVersion(name, root) {
  symlinkSync(join(ROOT, "node_modules"), join(root, "node_modules"), "junction");
  await run("npm", ["run", "-s", "build"], { cwd: root }).catch(({ stdout, stderr }) => {
    throw new Error(`${name} does not build:\n${stdout}${stderr}`);
  });
  const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  return { name, root, manifest, worker: await bundleWorker(root) };
}

async function bundleWorker(root) {
  const { unstable_readConfig } = await import("wrangler");
  const config = unstable_readConfig({ config: join(root, "wrangler.toml") });
  const bundle = join(root, "worker.bundle.js");
  await build({
    entryPoints: [config.main],
    outfile: bundle,
    bundle: true,
    format: "esm",
    conditions: ["workerd", "worker"],
    external: ["cloudflare:*"],
  });
  return {
    bundle,
    name: config.name,
    compatibilityDate: config.compatibility_date,
    compatibilityFlags: config.compatibility_flags,
    bindings: config.durable_objects.bindings,
    migrations: config.migrations,
  };
}
