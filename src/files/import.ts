import type { Channel } from "../client/channel.ts";
import type { WireWrite } from "../model/wire.ts";
import { detectFormat, type ImportFormat, putsIn } from "./import-formats.ts";
import { hasExpired, load, type Progress } from "./loader.ts";

export interface ImportOptions extends Progress {
  /** The default is to tell from the content. */
  readonly format?: ImportFormat | undefined;
}

export interface Survey {
  readonly format: ImportFormat;
  readonly records: number;
  readonly warnings: readonly string[];
}

const MOST_WARNINGS = 10;

/** Checks every record of a file. */
export async function surveyImport(
  path: string,
  { format: given, signal, onProgress }: ImportOptions,
): Promise<Survey> {
  const format = given ?? (await detectFormat(path));
  const warnings = new Set<string>();
  let records = 0;
  for await (const _ of putsIn(path, format, (warning) => warnings.size < MOST_WARNINGS && warnings.add(warning))) {
    signal?.throwIfAborted();
    records++;
    onProgress?.("Checking", records);
  }
  return { format, records, warnings: [...warnings] };
}

/** Writes a file that has been surveyed, in order, so that of two records with one key the later stands. */
export async function runImport(
  channel: Channel,
  path: string,
  { format, records }: Survey,
  { signal, onProgress, onWrite }: Progress,
): Promise<{ written: number; expired: number }> {
  const now = await channel.now(signal);
  let [written, expired] = [0, 0];
  async function* writes(): AsyncGenerator<WireWrite, void> {
    for await (const put of putsIn(path, format, () => {})) {
      // It would have replaced what was there, and then expired.
      if (hasExpired(put, now)) expired++;
      yield hasExpired(put, now) ? { op: "delete", key: put.key } : put;
    }
  }
  const onCommit = (count: number): void => {
    written += count;
    onProgress?.("Importing", written, records);
  };
  await load(channel, writes(), { inFlight: 1, signal, onCommit, onWrite });
  return { written: written - expired, expired };
}
