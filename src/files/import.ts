import type { Channel } from "../client/channel.ts";
import { detectFormat, type ImportFormat, putsIn } from "./import-formats.ts";
import { hasExpired, load, type Progress, type Put } from "./loader.ts";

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
  { signal, onProgress }: Progress,
): Promise<{ written: number; expired: number }> {
  const now = await channel.now(signal);
  let [written, expired] = [0, 0];
  async function* live(): AsyncGenerator<Put, void> {
    for await (const put of putsIn(path, format, () => {})) {
      if (hasExpired(put, now)) expired++;
      else yield put;
    }
  }
  const onCommit = (count: number): void => {
    written += count;
    onProgress?.("Importing", written + expired, records);
  };
  await load(channel, live(), { inFlight: 1, signal, onCommit });
  return { written, expired };
}
