/** Stored text reaches the page only through here, and only as text nodes. */
import { messageOf, printable } from "../../../api/errors.ts";
import type { Timestamp } from "../../../api/time.ts";

type Child = Node | string;

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className !== "") made.className = className;
  made.append(...children.map((child) => (typeof child === "string" ? printable(child) : child)));
  return made;
}

export function link(text: string, onClick: () => void): HTMLElement {
  return Object.assign(element("button", "link", text), { type: "button", onclick: onClick });
}

export function showTable(id: string, headings: readonly string[], rows: readonly Child[][], ifEmpty: string): void {
  const head = element("thead", "", element("tr", "", ...headings.map((text) => element("th", "", text))));
  const body = element(
    "tbody",
    "",
    ...rows.map((cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)))),
  );
  byId(id).replaceChildren(rows.length === 0 ? element("p", "quiet", ifEmpty) : element("table", "", head, body));
}

export function note(id: string, text: string, isProblem = false): void {
  byId(id).replaceChildren(element("span", isProblem ? "problem" : "", text));
}

/** Makes an event handler that shows a failure in the element `noteId`. */
export function handler(noteId: string, action: () => Promise<unknown>): (event?: Event) => void {
  return (event) => {
    if (event?.type === "submit") event.preventDefault();
    byId(noteId).replaceChildren();
    action().catch((error: unknown) => note(noteId, messageOf(error), true));
  };
}

export function timeOf(at: Timestamp): string {
  return new Date(at / 1000).toISOString().replace("T", " ").slice(0, -1);
}
