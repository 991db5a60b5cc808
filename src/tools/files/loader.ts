import { utf8Length } from "../../api/bytes.ts";
import { invalid } from "../../api/errors.ts";
import { LIMITS } from "../../api/limits.ts";
import type { Timestamp } from "../../api/time.ts";
import { parseWrite } from "../../api/validation/parse-writes.ts";
import { validate, writeSchema } from "../../api/validation/schemas.ts";
import type { WireWrite } from "../../api/wire.ts";
import type { Channel } from "../../client/channel.ts";

export type Put = WireWrite & { op: "put" };

export interface Progress {
  readonly signal?: AbortSignal | undefined;
  /** Called before each commit is sent. */
  readonly onWrite?: (() => void) | undefined;
  /** `total` is known once a file has been checked. */
  readonly onProgress?: ((action: string, count: number, total?: number) => void) | undefined;
}

/** Checks the fields of a put as the server will. */
export function checkPut(fields: object): Put {
  const write = validate(writeSchema, { op: "put", ...fields }, "the record");
  if (write.op !== "put") throw invalid('op: expected "put"');
  parseWrite(write, 0, "record");
  return write as Put;
}

export function hasExpired({ expiresAt }: Put, now: Timestamp): boolean {
  return expiresAt !== undefined && expiresAt <= now;
}

/** Small enough that a commit holds up no shard for long. A larger value goes alone. */
const BATCH_BYTES = 1024 * 1024;

/** Commits a stream of writes in batches. With one in flight they apply in order. */
export async function load(
  channel: Channel,
  writes: AsyncIterable<WireWrite>,
  { inFlight, signal, onWrite, onCommit }: Progress & { inFlight: number; onCommit: (count: number) => void },
): Promise<void> {
  const running: Promise<void>[] = [];
  let [batch, bytes] = [[] as WireWrite[], 0];
  const flush = async (): Promise<void> => {
    if (running.length === inFlight) await running.shift();
    const count = batch.length;
    onWrite?.();
    const commit = channel.commit({ writes: batch }, signal).then(() => onCommit(count));
    // Its failure is thrown when its turn comes.
    commit.catch(() => {});
    running.push(commit);
    [batch, bytes] = [[], 0];
  };
  try {
    for await (const write of writes) {
      const size = utf8Length(JSON.stringify(write));
      if (batch.length === LIMITS.commitWrites || (batch.length > 0 && bytes + size > BATCH_BYTES)) await flush();
      batch.push(write);
      bytes += size;
    }
    if (batch.length > 0) await flush();
    await Promise.all(running);
  } finally {
    await Promise.allSettled(running);
  }
}
