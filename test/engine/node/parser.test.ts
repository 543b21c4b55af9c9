// The parser's specification. Each case is given whole, and a byte at a time.
import { expect, test } from 'vitest';
import { head } from '../../support/http.js';
import { parse } from '../../support/parsing.js';

const CHUNKED = head('POST /', 'Transfer-Encoding: chunked');
const splits = (text) => [[text], [...text]];

test.each([
  ['a path and its query', head('GET /a%20b?c=?d'), { method: 'GET', path: '/a%20b', query: 'c=?d', isLast: false }],
  ['an absolute target', head('GET HTTP://shop.example:81?q'), { authority: 'shop.example:81', path: '/', query: 'q' }],
  ['the target * for OPTIONS', head('OPTIONS *'), { path: '*' }],
  ['HTTP/1.0 with no host', 'GET / HTTP/1.0\r\n\r\n', { protocol: 'HTTP/1.0', isLast: true }],
  ['HTTP/1.0 that asks to stay', 'GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n', { isLast: false }],
  ['keep-alive behind a no-break space', 'GET / HTTP/1.0\r\nConnection:\xa0keep-alive\r\n\r\n', { isLast: true }],
  ['close in a malformed list', head('GET /', 'Connection: close !'), { isLast: true }],
  ['close in a list', head('GET /', 'Connection: TE', 'Connection: a,\tClose'), { isLast: true }],
  ['a word that only holds close', head('GET /', 'Connection: closed'), { isLast: false }],
  ['a blank line in front', `\r\n${head('GET /')}`, { path: '/' }],
  [
    'values without the blanks round them',
    head('GET /', 'X-A:\t a \tb\xe9 ', 'x_b:'),
    {
      headers: [
        ['host', 'test'],
        ['x-a', 'a \tb\xe9'],
        ['x_b', ''],
      ],
    },
  ],
  ['a sized body', `${head('POST /', 'Content-Length: 003')}a\r\n`, { body: 'a\r\n' }],
  ['chunks', `${CHUNKED}A\r\n0123456789\r\n001\r\n\n\r\n0\r\n\r\n`, { body: '0123456789\n' }],
  ['chunk extensions', `${CHUNKED}1;a;b=c;d="\\" ;"\r\nx\r\n0;e\r\n\r\n`, { body: 'x' }],
  ['a trailer, which is dropped', `${CHUNKED}0\r\nX-Sum: 1\r\nAbc: /inner HTTP/1.1\r\n\r\n`, { body: '' }],
])('it accepts %s', (_, text, request) => {
  for (const pieces of splits(text))
    expect(parse(pieces)).toEqual({ requests: [expect.objectContaining({ ...request, isWhole: true })] });
});

test.each([
  ['a method in lower case', head('get /')],
  ['an unknown method', head('BREW /')],
  ['CONNECT', head('CONNECT shop.example:443')],
  ['two spaces in the request line', head('GET  /')],
  ['a tab in the request line', head('GET\t/')],
  ['a target with no slash', head('GET a')],
  ['a target that is not ASCII', head('GET /\xc3\xa9')],
  ['the target * for GET', head('GET *')],
  ['a user name in the target', head('GET http://pat@shop.example/')],
  ['another version', 'GET / HTTP/2.0\r\nHost: a\r\n\r\n'],
  ['no version', 'GET /\r\n\r\n'],
  ['no host', 'GET / HTTP/1.1\r\n\r\n'],
  ['two hosts', head('GET /', 'Host: test')],
  ['a host with a path', 'GET / HTTP/1.1\r\nHost: a/b\r\n\r\n'],
  ['bare line feeds, without waiting for more', 'GET / HTTP/1.1\nHost: a\n'],
  ['a TLS handshake, without waiting for more', '\x16\x03\x01'],
  ['a bare CR', head('GET /', 'A: b\rc')],
  ['a NUL', head('GET /', 'A: b\0')],
  ['a folded line', head('GET /', 'A: b', ' c')],
  ['a space before a colon', head('GET /', 'A : b')],
  ['a header with no name', head('GET /', ': b')],
  ['endless blank lines', '\r\n'.repeat(5)],
  ...['', '+1', '1, 1', '0x1', '1 1', '1'.repeat(19)].map((length) => [
    `the length "${length}"`,
    head('POST /', `Content-Length: ${length}`),
  ]),
  ['the same length twice', head('POST /', 'Content-Length: 0', 'Content-Length: 0')],
  ['a length beside chunks', head('POST /', 'Content-Length: 0', 'Transfer-Encoding: chunked')],
  ...['', 'identity', 'gzip, chunked', 'chunked,'].map((coding) => [
    `the coding "${coding}"`,
    head('POST /', `Transfer-Encoding: ${coding}`),
  ]),
  ['chunks in HTTP/1.0', 'POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n'],
  ...[
    '',
    ' 1',
    '1 ',
    '-1',
    '0x1',
    'g',
    '1;',
    '1;a=',
    '1; a',
    '1;a="',
    '1\n',
    'f'.repeat(14),
    `1;${'a'.repeat(5000)}`,
  ].map((line) => [`the chunk line ${JSON.stringify(line.slice(0, 20))}`, `${CHUNKED}${line}\r\nx\r\n0\r\n\r\n`]),
  ['a chunk that is longer than it says', `${CHUNKED}1\r\nxy`],
  ['a trailer that is no header', `${CHUNKED}0\r\nGET /inner HTTP/1.1\r\n\r\n`],
  ['a length in the trailer', `${CHUNKED}0\r\nContent-Length: 5\r\n\r\n`],
])('it refuses %s', (_, text) => {
  for (const { status, requests } of splits(text).map((pieces) => parse(pieces)))
    expect([status, requests.filter(({ isWhole }) => isWhole)]).toEqual([400, []]);
});

test.each([
  ['head', head('GET /', `A: ${'b'.repeat(1000)}`)],
  ['head that has not ended', `GET /${'a'.repeat(1000)}`],
  ['number of headers', head('GET /', ...Array(98).fill('A:'))],
  ['trailer', `${CHUNKED}0\r\nA: ${'b'.repeat(1000)}\r\n\r\n`],
])('too large a %s is 431', (_, text) => {
  for (const pieces of splits(text)) expect(parse(pieces, 1000).status).toBe(431);
});

// This needs no clock: a quadratic parser would take hours for these, and so run into the test's timeout.
test.each([
  ['a head', head('GET /', `A: ${' '.repeat(300_000)}b`), 1],
  ['a trailer', `${CHUNKED}0\r\n${'A:\r\n'.repeat(70_000)}\r\n`, 1],
  ['a head that fails at its end', head('GET /', ...Array(70_000).fill('A:'), 'A'), 0],
  ['many chunks', `${CHUNKED}${'1\r\nx\r\n'.repeat(50_000)}0\r\n\r\n`, 1],
])('%s takes linear time, however it is split', (_, text, count) => {
  for (const pieces of splits(text))
    expect(parse(pieces, 1_000_000).requests.filter(({ isWhole }) => isWhole)).toHaveLength(count);
});
