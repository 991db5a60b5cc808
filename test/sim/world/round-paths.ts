import type { Message, Reply } from "../../../src/engine/messages/protocol.ts";

/** What an answer shows of the paths that a shared round took. */
export function roundPathsOf(message: Message | undefined, answer: Reply["answers"][number]): string[] {
  if (message?.kind === "prepare" && message.round !== undefined) {
    const members = answer.kind === "yes" ? (answer.members ?? []) : [];
    const isEmpty = answer.kind === "yes" && members.every(({ kind }) => kind !== "yes");
    return [answer.kind, ...members.map(({ kind }) => `member ${kind}`), ...(isEmpty ? ["every member left"] : [])];
  }
  if (message === undefined || !("decision" in message) || message.decision.kind !== "commit") return [];
  return (message.decision.outcomes ?? []).map((outcome) => `${message.kind} ${outcome?.kind ?? "left"}`);
}
