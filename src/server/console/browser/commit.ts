/** The panel that runs a commit and draws its trace. */

import { parseExactJson } from "../../../api/json.ts";
import type { WireCommit } from "../../../api/wire.ts";
import type { Channel } from "../../../client/channel.ts";
import { drawTrace } from "./diagram.ts";
import { byId, handler, note } from "./dom.ts";

/** It suggests a transfer between two new keys, on two shards if there are two. */
export function offerCommit(channel: Channel, starts: readonly string[], onCommit: () => void): void {
  const [text, protocol] = [byId<HTMLTextAreaElement>("commit-text"), byId<HTMLSelectElement>("protocol")];
  const add = (key: string, amount: number): string => `  ${JSON.stringify({ op: "add", key, amount })}`;
  text.value = `{"writes": [\n${add(`${starts[0]}!trace-from`, -1)},\n${add(`${starts.at(-1)}!trace-to`, 1)}\n]}`;
  byId("diagram").replaceChildren();
  note("commit-note", "The writes are real.");

  byId("commit").onsubmit = handler("commit-note", async () => {
    byId("diagram").replaceChildren();
    const request = parseExactJson(text.value, "", "the commit") as WireCommit;
    const chosen = protocol.value === "" ? {} : { protocol: protocol.value as WireCommit["protocol"] };
    const { version, results, trace = [] } = await channel.commit({ ...request, ...chosen, trace: true }, undefined);
    note("commit-note", `Committed at ${version}, with the results ${JSON.stringify(results)}.`);
    byId("diagram").replaceChildren(drawTrace(trace));
    onCommit();
  });
}
