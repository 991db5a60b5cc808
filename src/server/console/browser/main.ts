/** The console: signing in, choosing a database, and keeping its status fresh. It uses only the public API. */

import { fromBase64, fromUtf8 } from "../../../api/bytes.ts";
import { messageOf } from "../../../api/errors.ts";
import { LIMITS } from "../../../api/limits.ts";
import { Channel } from "../../../client/channel.ts";
import { transportFor } from "../../../client/connect.ts";
import { systemRuntime } from "../../../runtime/system.ts";
import type { Claims } from "../../access/grant.ts";
import { offerCommit } from "./commit.ts";
import { byId, element, handler, note, timeOf } from "./dom.ts";
import { browseKeys } from "./keys.ts";
import { showStatus } from "./status.ts";

const POLL_MS = 2000;
const TIMEOUT_MS = 16_000;
const databaseInput = byId<HTMLInputElement>("database");
let polling = new AbortController();

function channelTo(token: string, database: string): Channel {
  const url = new URL(".", location.href);
  return new Channel(transportFor({ url, token, database }), systemRuntime, TIMEOUT_MS);
}

async function signIn(token: string): Promise<void> {
  const channel = channelTo(token, "none");
  await showClock(channel);
  const [, encoded] = /^tm1\.([\w-]+)\./.exec(token) ?? [];
  const claims: Claims | undefined = encoded === undefined ? undefined : JSON.parse(fromUtf8(fromBase64(encoded)));
  const names = claims
    ? [claims.database]
    : (await channel.databases(undefined, undefined)).databases.map(({ name }) => name);
  sessionStorage.setItem("token", token);
  byId("databases").replaceChildren(...names.map((name) => element("option", "", name)));
  [byId("sign-in").hidden, byId("choose").hidden, byId("sign-out").hidden] = [true, false, false];

  const open = handler("problem", () => openDatabase(token, databaseInput.value, claims));
  // Opening a database makes it, so a slip of the finger is asked about.
  byId("choose").onsubmit = (event) => {
    event.preventDefault();
    if (
      names.includes(databaseInput.value) ||
      confirm(`Open "${databaseInput.value}", and make it if it does not exist?`)
    )
      open();
  };
  databaseInput.value = names.find((name) => name === location.hash.slice(1)) ?? names[0] ?? "";
  databaseInput.focus();
  if (names.length > 0) open();
  else note("problem", "There is no database yet. Name one to make it.");
}

async function openDatabase(token: string, database: string, claims: Claims | undefined): Promise<void> {
  const channel = channelTo(token, database);
  const isAdmin = (claims?.access ?? "admin") === "admin";
  polling.abort();
  polling = new AbortController();
  const { signal } = polling;
  const info = isAdmin ? await channel.describe(signal) : undefined;
  history.replaceState(null, "", `#${database}`);
  for (const id of ["shards", "unfinished", "hot"]) byId(id).hidden = !isAdmin;
  byId<HTMLInputElement>("prefix").value = claims?.prefixes?.[0] ?? "";
  const refresh = browseKeys(channel, info?.retentionMs ?? LIMITS.retentionMsDefault);
  offerCommit(channel, info?.shards.map(({ start }) => start) ?? claims?.prefixes ?? [""], refresh);
  byId("main").hidden = false;

  // A hidden tab asks for nothing, so that it keeps no object awake.
  for (; !signal.aborted; await new Promise((resolve) => setTimeout(resolve, POLL_MS))) {
    if (document.hidden) continue;
    try {
      await Promise.all([showClock(channel), isAdmin && channel.status(signal).then(showStatus)]);
    } catch (error) {
      if (!signal.aborted) note("clock", `Not up to date: ${messageOf(error)}`, true);
    }
  }
}

async function showClock(channel: Channel): Promise<void> {
  const { earliest, latest, stratum } = await channel.ask("time", undefined, undefined);
  note(
    "clock",
    `Clock ${timeOf((earliest + latest) / 2)} UTC ± ${((latest - earliest) / 2000).toFixed(1)} ms, stratum ${stratum}`,
  );
}

function setTheme(theme: string): void {
  document.documentElement.style.colorScheme = theme;
  localStorage.setItem("theme", theme);
}

setTheme(localStorage.getItem("theme") ?? "");
byId("theme").onclick = () => {
  const isDark =
    (localStorage.getItem("theme") || (matchMedia("(prefers-color-scheme: dark)").matches && "dark")) === "dark";
  setTheme(isDark ? "light" : "dark");
};
byId("sign-out").onclick = () => {
  sessionStorage.removeItem("token");
  location.reload();
};
byId("sign-in").onsubmit = handler("problem", () => signIn(byId<HTMLInputElement>("token").value.trim()));
byId("sign-in").hidden = false;
byId("token").focus();
const saved = sessionStorage.getItem("token");
if (saved !== null) handler("problem", () => signIn(saved))();
