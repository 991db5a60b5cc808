import { Agent, request } from "node:http";

export const TOKEN = "bench";

export class Refused extends Error {
  readonly status: number;

  constructor(status: number, text: string) {
    super(`the server answered ${status}: ${text}`);
    this.status = status;
  }
}

export type Send = <T>(method: string, path: string, body?: unknown) => Promise<T>;

/** One request at a time on each kept connection. It is `node:http` because `fetch` would cost the load generator twice as much. */
export function sender(url: string): Send {
  const { hostname, port } = new URL(url);
  // An idle connection is dropped before the server would drop it, in the middle of a request.
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 1024, timeout: 2000 });
  const headers = { authorization: `Bearer ${TOKEN}` };
  return (method, path, body) =>
    new Promise((resolve, reject) => {
      const sent = request({ hostname, port, agent, method, path, headers }, (response) => {
        let text = "";
        response.setEncoding("utf8").on("data", (chunk: string) => {
          text += chunk;
        });
        response.on("error", reject).on("end", () => {
          if (response.statusCode === 200) resolve(JSON.parse(text));
          else reject(new Refused(response.statusCode ?? 0, text));
        });
      });
      sent.on("error", reject).end(body === undefined ? undefined : JSON.stringify(body));
    });
}
