import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { vi } from "vitest";
import { binOf, ENV, newFolder, today } from "./versions.ts";

/** Runs a version's own `tidemark serve`. */
export function serve(version, data = newFolder()) {
  return start([binOf(version), "serve", "--port", "0", "--persist-to", data, "--json"]);
}

/** Runs `mixed-worker.js`, with the release as "old" and today's code as "new". */
export async function serveMixed(release, mix, data = newFolder()) {
  const plan = { old: release.worker, new: today.worker, mix, data };
  const server = await start([join(import.meta.dirname, "mixed-server.js"), JSON.stringify(plan)]);
  const control = async (action, body = {}) => {
    const response = await fetch(`${server.url}/control/${action}`, { method: "POST", body: JSON.stringify(body) });
    return response.json();
  };
  return { ...server, control };
}

async function start(args) {
  const child = spawn(process.execPath, ["--import", join(import.meta.dirname, "lifeline.js"), ...args], {
    cwd: newFolder(),
    env: ENV,
    detached: true,
  });
  let errors = "";
  child.stderr.on("data", (chunk) => {
    errors += chunk;
  });
  const exited = once(child, "exit");
  const [line] = await Promise.race([once(createInterface({ input: child.stdout }), "line"), exited.then(() => [])]);
  if (line === undefined) throw new Error(`the server did not start:\n${errors}`);
  const { url } = JSON.parse(line);

  async function kill() {
    if (child.exitCode !== null || child.signalCode !== null) return;
    process.kill(-child.pid, "SIGKILL");
    await exited;
    // The port is workerd's, which must be gone too before another server opens its files.
    await vi.waitUntil(() => isClosed(url), { timeout: 30_000 });
  }
  return { url, kill };
}

async function isClosed(url) {
  const { hostname, port } = new URL(url);
  const socket = connect(Number(port), hostname);
  const [{ status }] = await Promise.allSettled([once(socket, "connect")]);
  socket.destroy();
  return status === "rejected";
}
