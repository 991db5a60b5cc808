import { join } from "node:path";
import { build } from "esbuild";
import { describe, expect, test } from "vitest";
import { releases, today } from "../support/versions.ts";
import { declarationBreaks } from "./declarations.ts";

const fileOf = (version, path, condition) => join(version.root, version.manifest.exports[path][condition]);

/** A bundler can list them even for the Worker, which Node cannot load. */
async function runtimeNames(version, path) {
  const { metafile } = await build({
    entryPoints: [fileOf(version, path, "default")],
    bundle: true,
    packages: "external",
    format: "esm",
    metafile: true,
    write: false,
  });
  return Object.values(metafile.outputs).flatMap((output) => output.exports);
}

describe.each(releases)("what $name exported", (release) => {
  const paths = Object.keys(release.manifest.exports);
  const modules = paths.filter((path) => !path.endsWith(".json"));

  test("has its entry points and commands", () => {
    expect(today.manifest.name).toBe(release.manifest.name);
    expect(Object.keys(today.manifest.exports)).toEqual(expect.arrayContaining(paths));
    expect(Object.keys(today.manifest.bin)).toEqual(expect.arrayContaining(Object.keys(release.manifest.bin)));
  });

  test.each(modules)("from %s is there at run time", async (path) => {
    const names = await runtimeNames(release, path);
    expect(names).not.toEqual([]);
    expect(await runtimeNames(today, path)).toEqual(expect.arrayContaining(names));
  });

  test("keeps every name, argument and type", () => {
    const entries = modules.map((path) => ({
      name: release.manifest.name + path.slice(1),
      old: fileOf(release, path, "types"),
      now: fileOf(today, path, "types"),
    }));
    expect(declarationBreaks(entries)).toEqual([]);
  });
});
