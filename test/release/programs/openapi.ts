/** Flattens an OpenAPI document into lines of text, so that two documents can be compared as sets. */

/**
 * `offered` is what a program may rely on, and must never shrink. `demanded` is what it has to send, as pairs of an
 * object and a field. Bounds on numbers and lengths are left out: the tests of programs use real values.
 */
export function termsOf(document) {
  const terms = { offered: new Set(), demanded: [] };
  const resolve = (node) =>
    node.$ref
      ? node.$ref
          .split("/")
          .slice(1)
          .reduce((parent, name) => parent[name], document)
      : node;

  function addSchema(node, at, isRequest, ancestors = []) {
    const schema = resolve(node);
    if (ancestors.includes(schema)) return;
    const add = (child, path) => addSchema(child, path, isRequest, [...ancestors, schema]);
    terms.offered.add(at);
    for (const type of [schema.type ?? []].flat()) terms.offered.add(`${at}: ${type}`);
    for (const value of schema.enum ?? ("const" in schema ? [schema.const] : [])) terms.offered.add(`${at} = ${value}`);
    for (const [name, child] of Object.entries(schema.properties ?? {})) add(child, `${at}.${name}`);
    for (const child of [schema.anyOf, schema.oneOf, schema.allOf].flatMap((list) => list ?? [])) add(child, at);
    if (schema.items) add(schema.items, `${at}[]`);
    // The cases of a union share one path, so only what all of them require counts.
    const cases = (schema.anyOf ?? schema.oneOf ?? [schema]).map(resolve).filter(({ properties }) => properties);
    const isCase = ancestors.at(-1)?.anyOf ?? ancestors.at(-1)?.oneOf;
    for (const name of isCase ? [] : (cases[0]?.required ?? [])) {
      if (!cases.every(({ required }) => required?.includes(name))) continue;
      if (isRequest) terms.demanded.push([at, name]);
      else terms.offered.add(`${at}.${name} is always there`);
    }
  }

  function addContent(node, at, isRequest) {
    terms.offered.add(at);
    for (const [type, { schema = {} }] of Object.entries(resolve(node).content ?? {})) {
      addSchema(schema, `${at} ${type}`, isRequest);
    }
  }

  for (const [path, operations] of Object.entries(document.paths)) {
    for (const [method, { operationId, parameters = [], requestBody, responses }] of Object.entries(operations)) {
      const route = `${method.toUpperCase()} ${path}`;
      terms.offered.add(route).add(`${route} is named ${operationId}`);
      for (const parameter of parameters.map(resolve)) {
        addSchema(parameter.schema, `${route} ${parameter.in} ${parameter.name}`, true);
        if (parameter.required) terms.demanded.push([route, parameter.name]);
      }
      if (requestBody) addContent(requestBody, `${route} request`, true);
      if (requestBody?.required) terms.demanded.push([route, "a body"]);
      for (const [status, response] of Object.entries(responses)) addContent(response, `${route} ${status}`, false);
    }
  }
  return terms;
}
