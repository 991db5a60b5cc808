// Runs before `npm start` and `npm test`, on whatever Node the machine has. It may use no package.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("..", import.meta.url);

function readJson(path) {
  const url = new URL(path, root);
  return existsSync(url) ? JSON.parse(readFileSync(url, "utf8")) : undefined;
}

const isInstalled = Object.entries(readJson("package-lock.json").packages).every(
  ([path, { version, optional }]) => path === "" || optional || readJson(`${path}/package.json`)?.version === version,
);

if (!isInstalled) {
  console.error("Installing dependencies…");
  // The scripts run on the Node that is among those dependencies, so warnings about this one are beside the point.
  const flags = ["--include=dev", "--no-audit", "--no-fund", "--engine-strict=false", "--loglevel=error"];
  const { status } = spawnSync("npm", ["ci", ...flags], {
    cwd: fileURLToPath(root),
    stdio: ["ignore", 2, 2],
    shell: process.platform === "win32",
  });
  process.exit(status ?? 1);
}
