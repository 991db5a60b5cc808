import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, realpathSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";

/** Longer paths are cut short by the operating system. */
const SOCKET_PATH_BYTES = 100;

/**
 * Claims a data folder, and returns the function that lets it go. Two servers on one folder would be two live
 * instances of every object. The claim is a local socket, which stops answering however its process dies.
 */
export async function lockFolder(folder: string): Promise<() => void> {
  mkdirSync(folder, { recursive: true });
  const path = socketFor(realpathSync(folder));
  const taken = new Error(`another server is using ${folder}; stop it, or choose another folder with --persist-to`);
  if (await isAnswering(path)) throw taken;
  if (process.platform !== "win32") rmSync(path, { force: true });
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(path), "listening").catch((error: NodeJS.ErrnoException) => {
    throw error.code === "EADDRINUSE" ? taken : error;
  });
  return () => void server.close();
}

function socketFor(folder: string): string {
  const name = `tidemark-${createHash("sha256").update(folder).digest("hex").slice(0, 32)}`;
  if (process.platform === "win32") return `\\\\.\\pipe\\${name}`;
  const inside = join(folder, "lock");
  return Buffer.byteLength(inside) <= SOCKET_PATH_BYTES ? inside : `/tmp/${name}`;
}

async function isAnswering(path: string): Promise<boolean> {
  const socket = connect(path);
  const [result] = await Promise.allSettled([once(socket, "connect")]);
  socket.destroy();
  return result.status === "fulfilled";
}
