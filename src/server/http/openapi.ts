import * as z from "zod";
import { failure } from "../../api/validation/answer-schemas.ts";
import type { Content, Route } from "./route.ts";

const PATH_PARAMETERS: Record<string, object> = {
  db: { schema: { type: "string", pattern: "^[a-z0-9][a-z0-9_-]{0,62}$" } },
  key: { schema: { type: "string", minLength: 1 }, description: "Percent-encoded. A bare / is part of the key." },
};

/** An OpenAPI 3.1 document. Its requests are described by the very schemas that validate them. */
export function openApi(routes: readonly Route[]): object {
  const paths = Object.entries(Object.groupBy(routes, ({ path }) => path)).map(([path, some = []]) => [
    path,
    Object.fromEntries(some.map((route) => [route.method.toLowerCase(), operationOf(route)])),
  ]);
  const health = {
    summary: "Whether the Worker runs",
    operationId: "getHealthz",
    security: [],
    responses: { 200: { description: "It does." } },
  };
  return {
    openapi: "3.1.0",
    info: { title: "Tidemark", version: "1", license: { name: "MIT", identifier: "MIT" } },
    servers: [{ url: "/" }],
    security: [{ token: [] }],
    paths: { "/healthz": { get: health }, ...Object.fromEntries(paths) },
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      responses: { Failure: { description: "An error.", content: contentOf([failure]) } },
    },
  };
}

function operationOf({ method, path, summary, need, query, headers = [], body, answer }: Route): object {
  const words = path.split(/\W+/).filter((word) => !["", "v1"].includes(word));
  const parameters = [
    ...Object.entries(PATH_PARAMETERS).flatMap(([name, rest]) =>
      path.includes(`{${name}}`) ? [{ name, in: "path", required: true, ...rest }] : [],
    ),
    ...Object.entries(query?.shape ?? {}).map(([name, schema]) => ({
      name,
      in: "query",
      schema: jsonSchemaOf(schema),
    })),
    ...headers.map((name) => ({ name, in: "header", schema: { type: "string" } })),
  ];
  return {
    operationId:
      method.toLowerCase() + words.map((word) => word.replace(/^./, (first) => first.toUpperCase())).join(""),
    summary,
    description: need === "root" ? "Needs the root token." : `Needs a token with ${need} access.`,
    parameters,
    ...(body && { requestBody: { required: true, content: contentOf([body]) } }),
    responses: {
      200: { description: "Done.", content: contentOf(answer) },
      default: { $ref: "#/components/responses/Failure" },
    },
  };
}

function contentOf(contents: readonly Content[]): object {
  const types = contents.flatMap((content): [string, object][] =>
    content instanceof z.ZodType
      ? [["application/json", { schema: jsonSchemaOf(content) }]]
      : content.map((type) => [type, {}]),
  );
  return Object.fromEntries(types);
}

function jsonSchemaOf(schema: z.ZodType): object {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}
