import { stripVTControlCharacters } from "node:util";

/**
 * Only known lines are passed over, since any other may be an error in place of data, or the remains of a record.
 * The patterns do not rely on emoji, which PowerShell garbles when it redirects output.
 */
const MESSAGES: readonly RegExp[] = [
  /^[^"{[,;\t]{0,16}wrangler \d+\.\d+/,
  // The rule under the banner.
  /^([^\w\s"{}[\],;]{1,3})\1{4,}$/,
  /^Success!$/,
  /^(Resource location|Active profile): /,
  /^Use --remote /,
  /^Proxy environment variables detected/,
  /^Using (vars|secrets) defined in /,
  /^\S{1,3} \[WARNING\] /,
  // npm, pnpm and yarn echo the script that they run.
  /^[>$] (\S+@\S+ |.*\bwrangler )/,
];

/** Whether a line is one of those that wrangler prints around its data. */
export function isWranglerMessage(line: string): boolean {
  const text = stripVTControlCharacters(line.slice(0, 1000)).trim();
  return text === "" || (!/[{[]\s*"/.test(line) && MESSAGES.some((pattern) => pattern.test(text)));
}
