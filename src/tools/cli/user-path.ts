import { resolve } from "node:path";

/**
 * Resolves a path as the user who typed it meant it. `npm run tidemark` and `npm start` move to the package's folder
 * and leave the user's in INIT_CWD. Any other npm script passes that on too, but its paths are its own.
 */
export function userPath(path: string): string {
  const { INIT_CWD = ".", npm_lifecycle_event: script = "tidemark" } = process.env;
  return resolve(["tidemark", "start"].includes(script) ? INIT_CWD : ".", path);
}
