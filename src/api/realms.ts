/** Type tests that hold for an object from any realm. Under Jest or `node:vm`, `instanceof` is false for the built-in classes. */

function hasTag(value: unknown, tag: string): boolean {
  return Object.prototype.toString.call(value) === `[object ${tag}]`;
}

export function isObject(value: unknown): value is object {
  return (typeof value === "object" && value !== null) || typeof value === "function";
}

export function isDate(value: unknown): value is Date {
  return hasTag(value, "Date");
}

export function isArrayBuffer(value: unknown): value is ArrayBuffer {
  return hasTag(value, "ArrayBuffer");
}

export function isBytes(value: unknown): value is Uint8Array {
  return hasTag(value, "Uint8Array");
}

/** A property of whatever was thrown or passed, if it can have any. */
export function propertyOf(value: unknown, name: string): unknown {
  return isObject(value) ? Reflect.get(value, name) : undefined;
}
