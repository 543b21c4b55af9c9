// Every parser of our own takes any input without a stray throw. Linear time needs no clock: on the long inputs
// here a quadratic parser would take minutes, and so run into the test's timeout.

import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseBasic } from '../../dist/auth/basic/basic-credentials.js';
import { decodeUserFile } from '../../dist/auth/users/user-file-text.js';
import { parseUsers } from '../../dist/auth/users/user-lines.js';
import { networkOf } from '../../dist/base/addresses.js';
import { parametersOf } from '../../dist/http/body/parameters.js';
import { preferredEncodings } from '../../dist/http/headers/encodings.js';
import { HeaderList } from '../../dist/http/headers/headers.js';
import { routingKey } from '../../dist/http/request/path.js';
import { Spellings } from '../../dist/server/guards/spellings.js';
import { trustingProxies } from '../../dist/server/trusted-proxies.js';
import { preconditionStatus } from '../../dist/static/answers/preconditions.js';
import { parseRanges } from '../../dist/static/answers/ranges.js';

const LONG_CHARACTERS = 400_000;
const MARKS = '\u0301\u0316';
const resolveClient = trustingProxies(['10.0.0.0/8']);

function precondition(name, value) {
  const headers = new HeaderList([name, value]);
  const validators = { etag: '"a"', modified: 1e9, isDateAmbiguous: false };
  return preconditionStatus({ headers, firstHeader: (wanted) => headers.first(wanted) }, validators);
}

/** For each parser: the pieces of its syntax, and a check that its result makes sense. */
const PARSERS = {
  paths: [
    ['/', '.', '..', '%', '%2f', '%2e', '%00', '%c3', '%a9', 'a', MARKS],
    (text) => {
      const key = routingKey(`/${text}`);
      return key === undefined || (!/\/\/|\/\.\.?(\/|$)/.test(key) && new Spellings().of(key).has(key));
    },
  ],
  ranges: [
    ['bytes=', '-', ',', ' ', '0', '9', '999'],
    (text) =>
      (parseRanges(`bytes=${text}`, 1000) ?? []).every(({ start, end }) => start >= 0 && start < end && end <= 1000),
  ],
  'dates and tags': [
    ['Sun, ', 'Sunday, ', '06 Nov 1994 ', '06-Nov-94 ', '08:49:37', ' GMT', 'S', 'a', '"', 'W/', '*', ',', ' '],
    (text) =>
      ['if-modified-since', 'if-unmodified-since', 'if-match', 'if-none-match'].every((name) =>
        [200, 304, 412].includes(precondition(name, text)),
      ),
  ],
  'q-values': [
    ['gzip', 'br', '*', 'identity', ';', 'q=', '0', '1', '.', ',', ' '],
    (text) => preferredEncodings(text).every((encoding) => ['br', 'zstd', 'gzip'].includes(encoding)),
  ],
  'header parameters': [[';', '=', '"', '\\', ' ', 'a', ';a="'], (text) => !parametersOf(text).has('')],
  'forwarded addresses': [
    ['10.0.0.1', '192.0.2.1', '::', ':', 'ffff', '1', '.', '[', ']', '%', ',', ' ', 'https'],
    (text) => {
      const headers = new HeaderList(['x-forwarded-for', text, 'x-forwarded-proto', text]);
      const { address } = resolveClient({ address: '10.0.0.2', secure: false }, headers);
      return /^[\da-f.:]+$/i.test(address) && networkOf(address) !== '';
    },
  ],
  'Basic credentials': [
    [':', 'a', '=', ' ', 'é', MARKS],
    (text) =>
      [text, Buffer.from(`${text}:x`).toString('base64')].every(
        (encoded) => parseBasic(`Basic ${encoded}`)?.name !== '',
      ),
  ],
  'the user file': [
    ['a', ':', '#', ' ', ',', '\n', '\r', '\0', '$argon2id$v=19$', '$2y$10$', '{SHA}', 'm=1,', '\xff', MARKS],
    async (text) => {
      for (const encoding of ['utf8', 'latin1', 'utf16le']) {
        const { users, warnings } = await parseUsers(decodeUserFile(Buffer.from(text, encoding)).lines);
        if (users.has('') || warnings.length > 52) return false;
      }
      return true;
    },
  ],
};

describe.each(Object.entries(PARSERS))('%s', (_, [pieces, makesSense]) => {
  const piece = fc.constantFrom(...pieces);
  const few = (maxLength) => fc.array(piece, { maxLength }).map((chosen) => chosen.join(''));
  const check = (arbitrary, numRuns) =>
    fc.assert(
      fc.asyncProperty(arbitrary, async (text) => void expect(await makesSense(text)).toBe(true)),
      { numRuns, endOnFailure: true },
    );

  test('take any text', () => check(fc.oneof(few(12), few(12), fc.string({ unit: 'binary' })), 1000));

  test('take long repetitions', async () => {
    const long = (unit) => unit.repeat(LONG_CHARACTERS / Math.max(1, unit.length));
    for (const unit of pieces) expect(await makesSense(`a${long(unit)}a`), unit).toBe(true);
    await check(
      fc.tuple(few(2), few(3), few(2)).map(([start, unit, end]) => start + long(unit) + end),
      10,
    );
  });
});
