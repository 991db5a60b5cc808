import { readFileSync } from "node:fs";
import { transformSync } from "esbuild";
import { expect, it } from "vitest";
import { BUGS } from "./bugs.ts";

it.each(BUGS)("the bug $name still has its one place in the source, and compiles there", ({ file, sound, broken }) => {
  const pieces = readFileSync(new URL(`../../${file}`, import.meta.url), "utf8").split(sound);
  expect(pieces).toHaveLength(2);
  expect(() => transformSync(pieces.join(broken), { loader: "ts" })).not.toThrow();
});
