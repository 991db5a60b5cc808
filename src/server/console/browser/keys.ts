/** The key browser, with its slider back in time. */

import { micros, type Timestamp } from "../../../api/time.ts";
import type { WireEntry } from "../../../api/wire.ts";
import type { Channel } from "../../../client/channel.ts";
import { byId, handler, link, showTable, timeOf } from "./dom.ts";
import { Editor, previewOf } from "./editor.ts";

/** The slider stops short of the retention, so that its far end can still be read when the request arrives. */
const REACH = 0.9;

/** Returns the function that lists again. */
export function browseKeys(channel: Channel, retentionMs: number): () => void {
  const [prefix, slider] = [byId<HTMLInputElement>("prefix"), byId<HTMLInputElement>("when")];
  let shown: { entries: WireEntry[]; cursor: string | undefined } = { entries: [], cursor: undefined };
  let latestRequest = 0;

  /** The scale is cubic, so that both the last seconds and the last days can be picked. */
  async function chosenTime(): Promise<Timestamp | undefined> {
    const agoMs = REACH * retentionMs * (1 - slider.valueAsNumber / 100) ** 3;
    const at = agoMs === 0 ? undefined : (await channel.now(undefined)) - micros(agoMs);
    const text = at === undefined ? "now" : `${timeOf(at).slice(0, -4)} UTC`;
    byId("when-text").textContent = text;
    slider.ariaValueText = text;
    return at;
  }

  async function list(cursor?: string): Promise<void> {
    const request = ++latestRequest;
    const from =
      cursor === undefined ? { at: await chosenTime(), ranges: [{ prefix: prefix.value }] } : { ranges: [{ cursor }] };
    const [page] = (await channel.read({ ...from, formats: true }, undefined)).ranges;
    if (request !== latestRequest || page === undefined) return;
    shown = { entries: [...(cursor === undefined ? [] : shown.entries), ...page.entries], cursor: page.cursor };
    const rows = shown.entries.map((entry) => [
      link(entry.key, () => editor.open(entry.key)),
      previewOf(entry),
      timeOf(entry.version ?? 0),
    ]);
    showTable("key-table", ["Key", "Value", "Written (UTC)"], rows, "No keys.");
    byId("more").hidden = page.cursor === undefined;
  }

  const refresh = handler("problem", () => list());
  const editor = new Editor(channel, refresh);
  slider.value = "100";
  byId("filter").onsubmit = refresh;
  slider.oninput = handler("problem", chosenTime);
  slider.onchange = refresh;
  byId("more").onclick = handler("problem", () => list(shown.cursor));
  byId("new-key").onclick = () => editor.blank(prefix.value);
  byId("key-table").replaceChildren();
  refresh();
  return refresh;
}
