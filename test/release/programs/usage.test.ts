import { describe, expect, test } from "vitest";
import { releases, runCli, today } from "../support/versions.ts";

async function helpOf(version, ...command) {
  const { code, stdout } = await runCli(version, [...command, "--help"]);
  expect(code).toBe(0);
  return stdout;
}

/** Each item under a heading, with its wrapped lines joined. */
function itemsOf(help, heading) {
  const [, section = ""] = new RegExp(`^${heading}:\\n((?: .*\\n)*)`, "m").exec(help) ?? [];
  return section
    .replaceAll(/\n {3,}/g, "  ")
    .split("\n")
    .filter(Boolean)
    .map((line) => line.trim());
}

const choicesOf = (item) => /choices:((?:\s+"[^"]*",?)+)/.exec(item)?.[1].match(/"[^"]*"/g) ?? [];

/** What a script may pass to a command, and how many arguments it has to. */
function usageOf(help) {
  const flags = itemsOf(help, "Options").flatMap((item) => {
    const [term] = item.split("  ");
    const facts = [
      /[<[]/.test(term) ? "takes a value" : "stands alone",
      ...choicesOf(item),
      ...(item.match(/env:\s+\w+/) ?? []),
    ];
    return term
      .match(/(?<![\w<-])-[\w-]+/g)
      .flatMap((flag) => facts.map((fact) => `${flag} ${fact.replace(/\s+/g, " ")}`));
  });
  const slots =
    /^Usage: .*/
      .exec(help)[0]
      .replace("[options]", "")
      .match(/[<[][^ ]+/g) ?? [];
  const positions = slots.flatMap((slot, index) => [
    `argument ${index}`,
    ...(slot.includes("...") ? ["and more"] : []),
  ]);
  const choices = itemsOf(help, "Arguments").flatMap((item, index) =>
    choicesOf(item).map((each) => `${index} ${each}`),
  );
  return { accepted: [...flags, ...positions, ...choices], required: slots.filter((slot) => slot[0] === "<").length };
}

describe.each(releases)("the command line of $name", (release) => {
  test("keeps every command, argument, flag and choice", async () => {
    const names = itemsOf(await helpOf(release), "Commands").map((item) => item.split(" ")[0]);
    expect(names).toContain("backup");
    for (const command of [[], ...names.filter((name) => name !== "help").map((name) => [name])]) {
      const [old, now] = await Promise.all(
        [release, today].map(async (each) => usageOf(await helpOf(each, ...command))),
      );
      expect(old.accepted).toContain("--help stands alone");
      expect
        .soft(
          old.accepted.filter((term) => !now.accepted.includes(term)),
          `tidemark ${command}`,
        )
        .toEqual([]);
      expect.soft(now.required, `the arguments that tidemark ${command} needs`).toBeLessThanOrEqual(old.required);
    }
  });
});
