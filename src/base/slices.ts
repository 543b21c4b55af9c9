const MAX_KEPT_LENGTH = 256;

/** For text that may end up in a cache. V8 keeps all of a string in memory for as long as a slice of it lives. */
export function detached(slice: string, whole: string): string {
  return whole.length > MAX_KEPT_LENGTH ? Buffer.from(slice).toString() : slice;
}
