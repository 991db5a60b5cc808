/** The comparison of declarations must itself tell a break from an addition. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { newFolder } from "../support/versions.ts";
import { declarationBreaks } from "./declarations.ts";

const OLD = `
  export interface Options { limit?: number | undefined; mode?: "fast" | "safe" }
  export interface Result<T = unknown> { value: T; code: "ok" | "stale"; note?: string }
  export type Write = { op: "put"; key: string } | { op: "clear" };
  declare class Store { #private; constructor(inner: number);
    get<T = unknown>(key: string | number, options?: Options): Promise<Result<T>>;
    each(visit: (result: Result) => void): void;
    write(writes: readonly Write[]): void;
  }
  export type { Store };
  export declare function open(name: string): Store;
  export declare function wrap(store: Store): void;`;

const CHANGES = [
  ["an optional option", "limit?:", "extra?: 1; limit?:", null],
  ["a wider option", '"safe"', '"safe" | "slow"', null],
  ["a field in a result", "value: T;", "value: T; extra: 1;", null],
  ["a method", "each(", "extra(): void; each(", null],
  ["an optional argument", "name: string", "name: string, extra?: 1", null],
  ["a kind of write", '{ op: "clear" }', '{ op: "clear" } | { op: "add"; amount: number }', null],
  ["an export", "export type { Store };", "export type { Store }; export declare const extra: 1;", null],
  ["a constructor that programs cannot call", "inner: number", "inner: string, more: 1", null],
  ["a renamed function", "function wrap", "function cover", "wrap is gone"],
  ["a type that is no longer exported", "export type Write", "type Write", "Write is gone"],
  ["a renamed option", "limit?:", "most?:", "limit is gone"],
  ["an option that refuses undefined", "number | undefined", "number", "limit can no longer be undefined"],
  ["a required option", "limit?:", "extra: 1; limit?:", "extra is now required"],
  ["a required argument", "options?:", "options:", "(options) is now required"],
  ["a narrower argument of a method", "string | number", "string", "(key) can no longer be number"],
  ["a wider result", '"stale"', '"stale" | "gone"', 'code can now be "gone"'],
  ["a lost optional field of a result", "; note?: string", "", "note is gone"],
  ["a result's field made optional", "value: T", "value?: T", "value is now optional"],
  ["a changed kind of write", "key: string }", "key: number }", "(writes) can no longer be"],
  ["an array that must be mutable", "readonly Write[]", "Write[]", "(writes) was readonly"],
  ["a callback that must return", "Result) => void", "Result) => string", "(visit)() was void"],
  ["a constrained type parameter", "get<T = unknown>", "get<T extends object = object>", "<0> is now constrained"],
].map(([name, before, after, reported]) => ({ name, source: OLD.replace(before, after), reported }));

let breaks;
beforeAll(() => {
  const folder = newFolder();
  const write = (name, source) => {
    writeFileSync(join(folder, `${name}.d.mts`), source);
    return join(folder, `${name}.d.mts`);
  };
  const old = write("old", OLD);
  breaks = declarationBreaks(CHANGES.map(({ name, source }, index) => ({ name, old, now: write(index, source) })));
});

const breaksOf = (name) => breaks.filter((text) => text.startsWith(`${name}.`));

test.each(CHANGES.filter(({ reported }) => reported === null))("allows $name", ({ name, source }) => {
  expect(source).not.toBe(OLD);
  expect(breaksOf(name)).toEqual([]);
});

test.each(CHANGES.filter(({ reported }) => reported !== null))("reports $name", ({ name, reported }) => {
  expect(breaksOf(name)).toContainEqual(expect.stringContaining(reported));
});
