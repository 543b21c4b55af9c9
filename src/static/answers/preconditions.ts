import type { RoutedRequest } from '../../http/exchange/routed-request.js';

export interface Validators {
  /** The entity tag as it is sent, with its quotes. */
  readonly etag: string | null;
  /** `Last-Modified`, in seconds, or NaN. */
  readonly modified: number;
  /** An earlier version had the same `Last-Modified`. */
  readonly isDateAmbiguous: boolean;
}

const IMF_FIXDATE = /^[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT$/;
const RFC_850_DATE = /^[A-Z][a-z]+day, \d\d-[A-Z][a-z]{2}-\d\d \d\d:\d\d:\d\d GMT$/;
const ASCTIME_DATE = /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/;

/** In seconds, or NaN, with which every comparison is false. `Date.parse` alone takes almost anything. */
export function parseHttpDate(text: string): number {
  if (IMF_FIXDATE.test(text) || RFC_850_DATE.test(text)) return Date.parse(text) / 1000;
  return ASCTIME_DATE.test(text) ? Date.parse(`${text} GMT`) / 1000 : Number.NaN;
}

function listsTag(list: string, etag: string | null, comparison: 'strong' | 'weak'): boolean {
  if (list === '*') return true;
  const tags: string[] = list.match(/(W\/)?"[^"]*"/g) ?? [];
  const opaque = etag?.replace(/^W\//, '');
  if (comparison === 'strong') return etag !== null && etag === opaque && tags.includes(etag);
  return tags.some((tag) => tag.replace(/^W\//, '') === opaque);
}

/** RFC 9110 §13.1.1 and §13.1.4. */
function isRefused(req: RoutedRequest, { etag, modified }: Validators): boolean {
  if (req.firstHeader('if-match') !== '') return !listsTag(req.headers.get('if-match') ?? '', etag, 'strong');
  const since = req.firstHeader('if-unmodified-since');
  return since !== '' && modified > parseHttpDate(since);
}

function isDateOf(date: number, { modified, isDateAmbiguous }: Validators): boolean {
  return date === modified && !isDateAmbiguous;
}

/**
 * RFC 9110 §13.1.2 and §13.1.3. A date later than `Last-Modified` proves nothing by itself: after a
 * rollback it is the date of the version that was withdrawn. One in the future was never ours.
 */
function isFresh(req: RoutedRequest, validators: Validators): boolean {
  const firstTags = req.firstHeader('if-none-match');
  if (firstTags === validators.etag) return true;
  if (firstTags !== '') return listsTag(req.headers.get('if-none-match') ?? '', validators.etag, 'weak');
  const since = req.firstHeader('if-modified-since');
  if (since === '') return false;
  const date = parseHttpDate(since);
  return isDateOf(date, validators) || date > Date.now() / 1000;
}

/** The first four preconditions, in the order of RFC 9110 §13.2.2. */
export function preconditionStatus(req: RoutedRequest, validators: Validators): 200 | 304 | 412 {
  if (isRefused(req, validators)) return 412;
  return isFresh(req, validators) ? 304 : 200;
}

/** The fifth: RFC 9110 §13.1.5. */
export function isRangeStillValid(req: RoutedRequest, validators: Validators): boolean {
  const condition = req.firstHeader('if-range');
  const isStrongMatch = condition === validators.etag && !condition.startsWith('W/');
  return condition === '' || isStrongMatch || isDateOf(parseHttpDate(condition), validators);
}
