import { quote } from "../../../api/errors.ts";
import { parseExactJson } from "../../../api/json.ts";
import type { WireEntry, WireValue, WireWrite } from "../../../api/wire.ts";
import type { Channel } from "../../../client/channel.ts";
import { byId, handler, link, note, showTable, timeOf } from "./dom.ts";

const PREVIEW_LENGTH = 200;

export function previewOf(stored: WireValue): string {
  return ("base64" in stored ? `base64:${stored.base64}` : JSON.stringify(stored.value)).slice(0, PREVIEW_LENGTH);
}

/** Edits one key. A save is checked against the version that was loaded, so it never overwrites what nobody here has seen. */
export class Editor {
  readonly #channel: Channel;
  readonly #onChange: () => void;
  readonly #key = byId<HTMLInputElement>("key");
  readonly #kind = byId<HTMLSelectElement>("kind");
  readonly #value = byId<HTMLTextAreaElement>("value");
  #loaded: WireEntry | undefined;

  constructor(channel: Channel, onChange: () => void) {
    this.#channel = channel;
    this.#onChange = onChange;
    byId("editor").onsubmit = handler("entry-note", () => this.#save());
    byId("delete").onclick = handler("entry-note", () => this.#delete());
    this.#clear("");
  }

  blank(prefix: string): void {
    this.#clear(prefix);
    this.#key.focus();
  }

  open(key: string): void {
    handler("entry-note", () => this.#load(key).then(() => this.#value.focus()))();
  }

  #clear(key: string): void {
    this.#loaded = undefined;
    [this.#key.value, this.#key.readOnly, this.#kind.value, this.#value.value] = [key, false, "JSON", ""];
    byId<HTMLButtonElement>("delete").disabled = true;
    note("entry-note", "");
    showTable("history", [], [], "Pick a key.");
  }

  async #load(key: string): Promise<void> {
    const [{ entries }, { versions }] = await Promise.all([
      this.#channel.read({ keys: [key], formats: true }, undefined),
      this.#channel.ask("history", { key }, undefined),
    ]);
    const [entry] = entries;
    this.#clear(key);
    this.#key.readOnly = true;
    this.#loaded = entry;
    if (entry?.version) {
      this.#fill(entry);
      byId<HTMLButtonElement>("delete").disabled = false;
      const expiry = entry.expiresAt === undefined ? "" : `, expires ${timeOf(entry.expiresAt)} UTC`;
      note(
        "entry-note",
        `Version ${entry.version}${expiry}${entry.metadata === undefined ? "" : `, metadata ${JSON.stringify(entry.metadata)}`}`,
      );
    } else {
      note("entry-note", "Absent");
    }
    const rows = versions.map((change) =>
      "deleted" in change
        ? [timeOf(change.version), "deleted", ""]
        : [timeOf(change.version), previewOf(change), link("Use", () => this.#fill(change))],
    );
    showTable("history", ["Written (UTC)", "Value", "Copy to the editor"], rows, "No history.");
  }

  /** A text area would change a text's line endings, so text with a CR is shown as JSON. */
  #fill(stored: WireValue): void {
    const text = "value" in stored && stored.format === "text" ? String(stored.value) : undefined;
    if ("base64" in stored) [this.#kind.value, this.#value.value] = ["base64", stored.base64];
    else if (text?.includes("\r") === false) [this.#kind.value, this.#value.value] = ["text", text];
    else [this.#kind.value, this.#value.value] = ["JSON", JSON.stringify(stored.value, null, 2)];
  }

  async #save(): Promise<void> {
    const [kind, text] = [this.#kind.value, this.#value.value];
    const data: WireValue =
      kind === "base64"
        ? { base64: text.trim() }
        : kind === "text"
          ? { value: text, format: "text" }
          : { value: parseExactJson(text, "", "the value") };
    // An input drops newlines, so a loaded key is not taken from it.
    const { key = this.#key.value, expiresAt, metadata }: Partial<WireEntry> = this.#loaded ?? {};
    await this.#write({ op: "put", key, ...data, expiresAt, metadata });
  }

  async #delete(): Promise<void> {
    const key = this.#loaded?.key;
    if (key !== undefined && confirm(`Delete ${quote(key)}?`)) await this.#write({ op: "delete", key });
  }

  async #write(write: WireWrite & { key: string }): Promise<void> {
    const { key } = write;
    await this.#channel.commit(
      { checks: [{ key, version: this.#loaded?.version ?? null }], writes: [write] },
      undefined,
    );
    this.#onChange();
    await this.#load(key);
  }
}
