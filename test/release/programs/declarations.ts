import { join } from "node:path";
import { API, SymbolFlags } from "typescript/sync";
import { today } from "../support/versions.ts";
import { TypeComparison } from "./type-comparison.ts";

const OPTIONS = {
  module: "nodenext",
  target: "es2024",
  lib: ["es2024", "esnext.disposable"],
  types: ["node", "@cloudflare/workers-types"],
  typeRoots: [join(today.root, "node_modules/@types"), join(today.root, "node_modules")],
  strict: true,
  exactOptionalPropertyTypes: true,
  skipLibCheck: true,
  noEmit: true,
};

/** What a program written for each `old` declaration file could no longer compile against the file that is there `now`. */
export function declarationBreaks(entries) {
  const api = new API({ cwd: today.root });
  try {
    const files = entries.flatMap(({ old, now }) => [old, now]);
    const { options } = api.parseJsonConfigFileContent(
      { compilerOptions: OPTIONS, files },
      { configDirectory: today.root },
    );
    const { checker } = api.createProgram(files, options).getProject();
    const comparison = new TypeComparison(checker);
    const modules = entries.map(({ name, old, now }) => ({
      name,
      old: checker.getSymbolOfSourceFile(old),
      now: checker.getSymbolOfSourceFile(now),
    }));

    // Values come first, as their use of each named type shows which way it flows.
    const values = modules.flatMap(({ name, old, now }) =>
      comparison.breaks(checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(now), "out").map((text) => name + text),
    );
    const types = modules.flatMap((module) => namedTypeBreaks(checker, comparison, module));
    return [...new Set([...values, ...types])];
  } finally {
    api.close();
  }
}

function namedTypeBreaks(checker, comparison, module) {
  const typesOf = (symbol) =>
    checker.getExportsOfModule(symbol).flatMap((each) => {
      const target = each.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(each) : each;
      return target.flags & SymbolFlags.Type ? [[each.name, checker.getDeclaredTypeOfSymbol(target)]] : [];
    });
  const parametersOf = (type) => (type.isClassOrInterface() ? type.getTypeParameters() : type.getAliasTypeArguments());
  const nows = new Map(typesOf(module.now));

  return typesOf(module.old).flatMap(([name, old]) => {
    const now = nows.get(name);
    if (now === undefined) return [`${module.name}.${name} is gone`];
    const [before, after] = [old, now].map((type) => parametersOf(type).filter((each) => each.isTypeParameter()));
    return [
      ...comparison.typeParameterBreaks(before, after),
      ...comparison.flowsOf(old).flatMap((flow) => comparison.breaks(old, now, flow)),
    ].map((text) => `${module.name}.${name}${text}`);
  });
}
