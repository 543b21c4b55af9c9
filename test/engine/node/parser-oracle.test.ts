// `node:http` is the oracle of Turnpike's parser. `CASES=1000000 npm test -- parser-oracle` runs it for longer.
import { createServer } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { head } from '../../support/http.js';
import { parse } from '../../support/parsing.js';

const CASES = Number(process.env.CASES ?? 2500);
const CHUNKED = head('POST /', 'Transfer-Encoding: chunked');

function note(req) {
  const request = { req, body: '' };
  req.socket.requests.push(request);
  req.on('data', (chunk) => {
    request.body += chunk.toString('latin1');
  });
}

const oracle = createServer(note)
  .on('checkContinue', note)
  .on('checkExpectation', note)
  .on('clientError', (_, socket) => socket.pause());

/** The same as `parse` gives, from `node:http`. */
async function parseWithNode(pieces) {
  const socket = Object.assign(new Duplex({ read() {}, write: (_, __, done) => done() }), { requests: [] });
  oracle.emit('connection', socket);
  await nextTurn();
  for (const piece of pieces) socket.push(piece, 'latin1');
  await nextTurn();
  const requests = socket.requests.map(({ req: { method, url, httpVersion, rawHeaders, complete }, body }) => {
    const [, authority, path, query = ''] = /^(?:\w+:\/\/([^/?]*))?([^?]*)(?:\?(.*))?$/s.exec(url);
    const headers = rawHeaders.flatMap((name, index) =>
      index % 2 ? [] : [[name.toLowerCase(), rawHeaders[index + 1]]],
    );
    return {
      method,
      authority,
      path: path || '/',
      query,
      protocol: `HTTP/${httpVersion}`,
      headers,
      body,
      isWhole: complete,
    };
  });
  socket.destroy();
  return requests;
}

const oneOf = (...values) => fc.constantFrom(...values);
const mostly = (usual, other) => fc.oneof({ weight: 6, arbitrary: usual }, other);
const data = oneOf('', 'x', 'hello', '\r\n', '0\r\n\r\n', head('GET /inner'));

const aChunkedBody = fc
  .tuple(
    fc.array(fc.tuple(data.filter(Boolean), oneOf('', '', ';a', ';a=b', ';a="b\\""')), { maxLength: 3 }),
    oneOf('', '', 'X-Sum: 1\r\n', 'A:\r\nB: /inner HTTP/1.1\r\n'),
  )
  .map(([chunks, trailer]) => {
    const lines = chunks.map(([text, extension]) => `${text.length.toString(16)}${extension}\r\n${text}\r\n`);
    return [['Transfer-Encoding: chunked'], `${lines.join('')}0\r\n${trailer}\r\n`];
  });

const aHeader = mostly(
  oneOf(
    'Accept: */*',
    'X-Empty:',
    'x-name: \t Jos\xc3\xa9 ',
    'Cookie: a=b; c=d',
    'Connection: keep-alive',
    'TE: trailers',
  ),
  oneOf(
    ...['close', 'a, close', 'close ,a', 'close\t', 'close !', 'upgrade'].map((value) => `Connection: ${value}`),
    ...[
      'Proxy-Connection: close',
      'Upgrade: h2c',
      'Expect: 100-continue',
      'Host: other',
      'Content-Length: 0',
      'Transfer-Encoding: chunked',
    ],
  ),
);

const aRequest = fc
  .tuple(
    oneOf('GET', 'POST', 'PUT', 'HEAD', 'OPTIONS', 'M-SEARCH'),
    mostly(oneOf('/', '/a/b?c=d', '/%2F;x#y', '//a?'), oneOf('*', 'http://a.test:80/x?y', 'https://[::1]?z')),
    mostly(oneOf('1.1'), oneOf('1.0')),
    fc.array(aHeader, { maxLength: 3 }),
    fc.oneof(
      fc.constant([[], '']),
      data.map((text) => [[`Content-Length: ${text.length}`], text]),
      aChunkedBody,
    ),
  )
  .map(([method, target, version, headers, [framing, body]]) =>
    [`${method} ${target} HTTP/${version}`, 'Host: test', ...headers, ...framing, '', body].join('\r\n'),
  );

const aPlace = fc.noBias(fc.nat(9999));
const anInsert = fc.oneof(
  oneOf('', '', '\r', '\n', '\r\n', ' ', '\t', ':', ';', ',', '0', '"', '\0', '\x7f', '\xa0', '\r\n\r\n'),
  fc.noBias(fc.nat(255)).map((code) => String.fromCharCode(code)),
);
/** Where, how many characters go, and what comes in their place. */
const aMutation = fc.tuple(aPlace, oneOf(0, 0, 1, 1, 2), anInsert);

const somePieces = fc
  .tuple(
    fc.array(aRequest, { minLength: 1, maxLength: 3 }),
    fc.array(aMutation, { maxLength: 2 }),
    fc.array(aPlace, { maxLength: 4 }),
  )
  .map(([requests, mutations, cuts]) => {
    const text = mutations.reduce((whole, [place, count, insert]) => {
      const at = place % whole.length;
      return whole.slice(0, at) + insert + whole.slice(at + count);
    }, requests.join(''));
    const offsets = [0, ...cuts.map((cut) => cut % text.length).sort((a, b) => a - b), text.length];
    return offsets
      .slice(1)
      .map((end, index) => text.slice(offsets[index], end))
      .filter(Boolean);
  });

/** `node:http` drops the rest of a read that held an offer of an upgrade, and the offer's own body with it. */
const offersUpgrade = ({ headers }) => headers.some(([name]) => name === 'upgrade');

test('it accepts nothing that node:http refuses, and reads the rest alike', { timeout: 180_000 + CASES }, async () => {
  const seen = { whole: 0, refused: 0, following: 0 };
  const property = fc.asyncProperty(somePieces, async (pieces) => {
    const [ours, theirs] = [parse(pieces), await parseWithNode(pieces)];
    expect(parse([pieces.join('')]).requests.filter(({ isWhole }) => isWhole)).toEqual(
      ours.requests.filter(({ isWhole }) => isWhole),
    );
    if (ours.status) seen.refused++;
    for (const [index, { isLast, body, isWhole, ...requestHead }] of ours.requests.entries()) {
      expect(theirs[index]).toMatchObject(requestHead);
      if (offersUpgrade(requestHead)) return;
      if (isWhole) expect(theirs[index]).toMatchObject({ body, isWhole });
      if (isWhole) seen[index === 0 ? 'whole' : 'following']++;
    }
    // Unless Turnpike has refused something, `node:http` finds no request that it has not.
    if (!ours.status && !ours.requests.at(-1)?.isLast) expect(theirs.length).toBe(ours.requests.length);
  });
  await fc.assert(property, { numRuns: CASES });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(CASES / 10);
});

test.each([
  ['several spaces in the request line', head('GET  /')],
  ['HTTP/0.9 and HTTP/2.0 in a request line', 'GET / HTTP/2.0\r\nHost: a\r\n\r\n'],
  ['a scheme other than http or https', head('GET ftp://a/')],
  ['a user name in the target', head('GET http://pat@a/')],
  ['the target * for a method other than OPTIONS', head('GET *')],
  ['two hosts', head('GET /', 'Host: other')],
  ['a malformed host', 'GET / HTTP/1.1\r\nHost: a b\r\n\r\n'],
  ['a bare LF, or over four blank lines, before a request', `\n${head('GET /')}`],
  ['over 98 headers', head('GET /', ...Array(98).fill('A: b'))],
  ['a coding besides chunked', `${head('POST /', 'Transfer-Encoding: gzip, chunked')}0\r\n\r\n`],
  ['chunks in HTTP/1.0', 'POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
  ['a chunk extension with an empty value', `${CHUNKED}0;a=\r\n\r\n`],
  ['a chunk line of over 4 KiB', `${CHUNKED}0;${'a'.repeat(5000)}\r\n\r\n`],
  ['Host or Connection in a trailer', `${CHUNKED}0\r\nHost: a\r\n\r\n`],
])('on purpose, it refuses what node:http accepts: %s', async (_, text) => {
  expect([parse([text]).status >= 400, (await parseWithNode([text]))[0]?.isWhole]).toEqual([true, true]);
});
