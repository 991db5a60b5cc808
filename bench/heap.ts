import { once } from "node:events";
import type { LocalWorker } from "../src/tools/local/miniflare.ts";

export interface HeapProbe {
  /** The live JavaScript heap and its array buffers after a full collection, in bytes. */
  liveBytes(): Promise<number>;
  close(): void;
}

/** Looks into a Worker through its DevTools port. Locally the gateway and every object share one isolate. */
export async function probeHeap(server: LocalWorker): Promise<HeapProbe> {
  const listing = await fetch(`http://${(await server.inspectorUrl()).host}/json`);
  const targets = (await listing.json()) as { id: string; webSocketDebuggerUrl: string }[];
  const url = targets.find(({ id }) => id.includes("tidemark"))?.webSocketDebuggerUrl ?? "";
  const socket = new WebSocket(url, { headers: { origin: "http://localhost" } });
  await once(socket, "open");

  const waiting = new Map<number, (result: Record<string, number>) => void>();
  socket.addEventListener("message", ({ data }) => {
    const { id, result } = JSON.parse(String(data));
    waiting.get(id)?.(result);
  });
  const ask = (method: string): Promise<Record<string, number>> =>
    new Promise((resolve) => socket.send(JSON.stringify({ id: waiting.set(waiting.size + 1, resolve).size, method })));
  return {
    async liveBytes() {
      await ask("HeapProfiler.collectGarbage");
      const { usedSize = Number.NaN, backingStorageSize = 0 } = await ask("Runtime.getHeapUsage");
      return usedSize + backingStorageSize;
    },
    close: () => socket.close(),
  };
}
