import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { BUGS } from "./bugs.ts";

it.each(BUGS)("the bug $name still has its one place in the source", ({ file, sound }) => {
  expect(readFileSync(new URL(`../../${file}`, import.meta.url), "utf8").split(sound)).toHaveLength(2);
});
