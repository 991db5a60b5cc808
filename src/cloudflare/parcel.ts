/** A batch or a reply on its way between objects: JSON text, which is cheaper than the platform's own copying of objects. */
export type Parcel<T extends object> = string | T;

/** Escaping can multiply the length of large values, and a call may carry only 32 MiB. */
const LONGEST_TEXT = 1024 * 1024;

export function wrap<T extends object>(contents: T): Parcel<T> {
  const text = JSON.stringify(contents);
  return text.length <= LONGEST_TEXT ? text : contents;
}

export function unwrap<T extends object>(parcel: Parcel<T>): T {
  return typeof parcel === "string" ? JSON.parse(parcel) : parcel;
}
