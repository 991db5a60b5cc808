import { serveMixed } from "../support/servers.ts";
import { connect, today } from "../support/versions.ts";

export async function startDeployment(release, mix) {
  const server = await serveMixed(release, mix);

  const through = (gateway) => (url, init) => {
    const headers = new Headers(init.headers);
    headers.set("Gateway", gateway);
    return fetch(url, { ...init, headers });
  };

  return {
    ...server,

    /** The release's client on its own gateway, and today's on today's. */
    clients: (database, options = {}) => [
      connect(release, server, database, { ...options, fetch: through("old") }),
      connect(today, server, database, { ...options, fetch: through("new") }),
    ],

    /** Which builds have been given this kind of message, among a database's objects of one class. */
    async receivers(database, className, kind) {
      const matching = (await server.control("deliveries")).filter(
        (each) => each.name.split(/[/~]/)[0] === database && each.className === className && each.kind === kind,
      );
      return [...new Set(matching.map(({ age }) => age))].sort();
    },
  };
}
