import { printable } from "../../api/errors.ts";
import { isDate } from "../../api/realms.ts";

/** A key or a value, in a form that `===` and `Map` compare by content. */
export type Atom = string | number | boolean | null;

/** Marks a string that stands for the JSON after it. */
const ENCODED = "\0";
const MAX_SHOWN_CHARACTERS = 80;
const MAX_SHOWN_ELEMENTS = 8;

export function isAtom(value: unknown): value is Atom {
  if (typeof value === "string") return !value.startsWith(ENCODED);
  return value === null || typeof value === "boolean" || (typeof value === "number" && !Number.isNaN(value));
}

export function atomOf(value: unknown): Atom {
  if (value === undefined) return null;
  if (isAtom(value)) return value;
  if (typeof value === "bigint" && Number.isSafeInteger(Number(value))) return Number(value);
  return ENCODED + canonical(value);
}

/** Like JSON, but the same whatever order an object's properties or a set's members came in. */
function canonical(value: unknown): string {
  if (typeof value === "string" || isDate(value)) return JSON.stringify(value);
  if (typeof value !== "object" || value === null) return String(value ?? null);
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (value instanceof Set) return `#{${[...value].map(canonical).sort().join(",")}}`;
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  const pairs = entries.map(([name, item]) => `${canonical(name)}:${canonical(item)}`);
  return `{${pairs.sort().join(",")}}`;
}

/** A value, for a message. Long lists and strings keep their ends, which is where appends make them differ. */
export function show(value: Atom | readonly Atom[]): string {
  if (value === null) return "nil";
  if (typeof value === "object") {
    const tail = value.slice(-MAX_SHOWN_ELEMENTS).map(show).join(" ");
    return value.length > MAX_SHOWN_ELEMENTS ? `[… ${tail}]` : `[${tail}]`;
  }
  if (typeof value !== "string") return String(value);
  const text = value.startsWith(ENCODED) ? value.slice(1) : JSON.stringify(value);
  const fits = text.length <= MAX_SHOWN_CHARACTERS;
  return printable(fits ? text : `${text.slice(0, 16)}…${text.slice(16 - MAX_SHOWN_CHARACTERS)}`.toWellFormed());
}

/** A key or a process, for a message: without quotes if it reads well so. */
export function showName(name: Atom): string {
  return typeof name === "string" && /^[a-z][\w/.:-]{0,60}$/i.test(name) ? name : show(name);
}

export function showKey(key: Atom): string {
  if (key === null) return "the register";
  return typeof key === "number" || showName(key).startsWith('"') ? `key ${show(key)}` : showName(key);
}
