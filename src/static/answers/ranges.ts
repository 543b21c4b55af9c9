import type { Span } from '../disk/file-body.js';

const MAX_RANGES = 64;

/**
 * The spans that a `Range` header selects (RFC 9110 §14.1.2): an empty list if none can be satisfied,
 * and `undefined` if the header is to be ignored and the whole file sent.
 */
export function parseRanges(header: string, size: number): Span[] | undefined {
  if (!/^bytes=/i.test(header) || size === 0) return undefined;
  const specs = header
    .slice('bytes='.length)
    .split(',')
    .map((spec) => spec.trim())
    .filter(Boolean);
  if (specs.length === 0 || specs.length > MAX_RANGES) return undefined;

  const spans: Span[] = [];
  for (const spec of specs) {
    const [, first, last] = /^(\d*)-(\d*)$/.exec(spec) ?? [];
    if ((!first && !last) || (first && last && Number(last) < Number(first))) return undefined;
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(size, Number(last) + 1) : size;
    if (start < end) spans.push({ start, end });
  }
  // Overlapping ranges could make a small request cost many times the file (§17.15).
  return spans.reduce((sum, { start, end }) => sum + end - start, 0) > size ? undefined : spans;
}
