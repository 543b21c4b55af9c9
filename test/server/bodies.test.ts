import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readParts } from '../../dist/http/body/multipart.js';
import { json, respond, text } from '../../dist/index.js';
import { connect, digestOf, head, serve, sha256 } from '../support/http.js';

const MIB = 1024 * 1024;
const FORM = 'application/x-www-form-urlencoded';
const latin1 = (string) => Buffer.from(string, 'latin1');
const utf16 = (string) => Buffer.from(string, 'utf16le');

/** Posts to a reader, and gives what it read, or the status with its message. */
async function reading(reader, body, type, headers = {}) {
  const describeEntry = async ([name, value]) =>
    value.name === undefined ? [name, value] : [name, value.name, await value.text()];
  const { post } = await serve(
    (server) => {
      server.post('/text', async (req) => json(await req.text()));
      server.post('/json', async (req) => json(await req.json()));
      server.post('/bytes', async (req) => json(sha256(await req.bytes())));
      server.post('/form', async (req) => json(await Promise.all([...(await req.form())].map(describeEntry))));
      server.post('/parts', async (req) => {
        const seen = [];
        for await (const { kind, name, value, filename, stream } of req.parts()) {
          seen.push(
            kind === 'field' ? [name, value] : [name, filename, Buffer.concat(await stream.toArray()).toString()],
          );
        }
        return json(seen);
      });
    },
    { bodyLimit: MIB },
  );
  const response = await post(`/${reader}`, body, { ...(type && { 'content-type': type }), ...headers });
  return response.status === 200 ? response.json() : `${response.status} ${response.text}`;
}

const refusal = (pattern) => expect.stringMatching(pattern);

test.each([
  ['text', latin1('café'), 'text/plain; charset=iso-8859-1', 'café'],
  ['text', Buffer.of(0x80), 'text/plain;CHARSET="windows-1252"', '€'],
  ['text', Buffer.of(0x93, 0xfa), 'text/plain; charset=Shift_JIS', '日'],
  ['text', utf16('\ufeffcafé'), 'text/plain', 'café'],
  ['text', utf16('\ufeffcafé').swap16(), 'text/plain; charset=utf-16', 'café'],
  ['text', '\ufeffcafé', 'text/plain; charset=iso-8859-1', 'café'],
  ['text', 'x', 'text/plain; charset=klingon', refusal(/^415 .*"klingon"/)],
  ['text', Buffer.of(0xff, 0xfe, 0, 0, 0x78, 0, 0, 0), 'text/plain', refusal(/^415 .*utf-32/)],
  ['json', latin1('{"a":"é"}'), 'application/json; charset=ISO-8859-1', { a: 'é' }],
  ['json', utf16('\ufeff{"a":"é"}'), 'application/json', { a: 'é' }],
  ['json', latin1('{"a":"é"}'), 'application/json', refusal(/^400 .*not valid utf-8; declare its charset/)],
  ['form', 'name=Ren%E9+X', `${FORM}; charset=ISO-8859-1`, [['name', 'René X']]],
  ['form', 'name=Ren%E9', FORM, refusal(/^400 .*not valid utf-8/)],
  ['form', '\ufeffa=é', FORM, [['a', 'é']]],
  ['form', utf16('\ufeffa=%C3%A9'), FORM, [['a', 'é']]],
  [
    'form',
    'note=50% off&&b&c=%2',
    FORM,
    [
      ['note', '50% off'],
      ['b', ''],
      ['c', '%2'],
    ],
  ],
])('%s() goes by the charset and the byte order mark (%#)', async (reader, body, type, expected) => {
  expect(await reading(reader, body, type)).toEqual(expected);
});

describe('a Content-Encoding', () => {
  test.each([
    ['gzip', gzipSync],
    ['BR', brotliCompressSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['gzip, br', (body) => brotliCompressSync(gzipSync(body))],
    ['identity', (body) => body],
  ])('of %s is undone, except for bytes()', async (coding, encode) => {
    const read = (reader, body, type) => reading(reader, encode(body), type, { 'content-encoding': coding });
    expect([await read('text', 'é'), await read('json', '[1]'), await read('form', 'a=1', FORM)]).toEqual([
      'é',
      [1],
      [['a', '1']],
    ]);
    expect(await read('bytes', 'é')).toBe(sha256(encode('é')));
  });

  test.each([
    ['gzip', gzipSync(Buffer.alloc(MIB + 1)), /^413 .*limit of 1048576/],
    ['br', brotliCompressSync(Buffer.alloc(20 * MIB), { params: { 1: 1 } }), /^413/],
    ['gzip', gzipSync('x'.repeat(1000)).subarray(0, -9), /^400 .*not valid gzip/],
    ['br', '35 plain words', /^400 .*not valid br/],
    ['deflate', Buffer.concat([deflateSync('x'), Buffer.from('more')]), /^400 .*not valid deflate/],
    ['compress', 'x', /^415 .*"compress"/],
  ])('that cannot be undone is named (%#)', async (coding, body, message) => {
    expect(await reading('text', body, undefined, { 'content-encoding': coding })).toMatch(message);
  });
});

const MULTIPART = 'multipart/form-data; boundary="b"';
const part = (disposition, content, ...headers) =>
  `--b\r\n${[...headers, `Content-Disposition: form-data; ${disposition}`].join('\r\n')}\r\n\r\n${content}\r\n`;
const END = '--b--\r\n';

describe.each(['form', 'parts'])('multipart through %s()', (reader) => {
  test.each([
    [part("name=doc; filename=a.txt; filename*=utf-8''%C3%A9+.txt", 'x') + END, [['doc', 'é+.txt', 'x']]],
    [part('name="=?utf-8?B?w6k=?="', 'x') + END, [['é', 'x']]],
    [part('name="doc"; filename="12\\" pipe.txt"', 'x') + END, [['doc', '12" pipe.txt', 'x']]],
    [part('name="a%22b"; filename="C:\\dir\\é;.txt"', '') + END, [['a"b', 'C:\\dir\\é;.txt', '']]],
    [`A preamble.\r\n${part('name=a', '1')}${END}An epilogue.`, [['a', '1']]],
    [
      part('name=a', 'b\r\nb -b\r\n-b') + part('name=e', '') + END,
      [
        ['a', 'b\r\nb -b\r\n-b'],
        ['e', ''],
      ],
    ],
    [latin1(part('name=a', '\x80é', 'Content-Type: text/plain; charset=windows-1252') + END), [['a', '€é']]],
    [part('name=a; filename=f', 'aGVs\r\nbG8=', 'Content-Transfer-Encoding: base64') + END, [['a', 'f', 'hello']]],
    [part('name=a; filename=voilà', 'x') + END, [['a', 'voilà', 'x']]],
    [
      latin1(part('name=_charset_', 'Shift_JIS') + part('name="\x93\xfa"', '\x96\x7b') + END),
      [
        ['_charset_', 'Shift_JIS'],
        ['日', '本'],
      ],
    ],
    [part('name=_charset_', 'é') + END, [['_charset_', 'é']]],
    [END, []],
    [part('name=a; filename=f', 'cut'), refusal(/^400 .*before its closing boundary/)],
    [part('filename=f', 'x') + END, refusal(/^400 .*has no name/)],
    [latin1(part('name=a', 'é') + END), refusal(/^400 .*not valid utf-8/)],
  ])('is read as its tool meant it (%#)', async (body, expected) => {
    expect(await reading(reader, body, MULTIPART)).toEqual(expected);
  });
});

test('parts() names what it cannot stream', async () => {
  expect(await reading('parts', 'a=1', FORM)).toMatch(/^415 .*multipart/);
  expect(await reading('parts', gzipSync(END), MULTIPART, { 'content-encoding': 'gzip' })).toMatch(
    /^415 .*Content-Encoding/,
  );
  expect(await reading('parts', END, 'multipart/form-data')).toMatch(/^400 .*boundary/);
});

test('files come out whole wherever the body is split', async () => {
  const content = fc
    .array(fc.constantFrom('\r', '\n', '-', 'x', '\r\n', '\r\n--', '\r\n--boundar', 'boundary'))
    .map((all) => all.join(''));
  await fc.assert(
    fc.asyncProperty(
      fc.array(content, { maxLength: 3 }),
      fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 }),
      async (files, steps) => {
        fc.pre(files.every((file) => !`\r\n${file}`.includes('\r\n--boundary')));
        const body = Buffer.from(
          `${files.map((file) => part('name=a; filename=f', file).replace('--b', '--boundary')).join('')}--boundary--`,
        );
        const pieces = [];
        for (let at = 0; at < body.length; at += pieces.at(-1).length)
          pieces.push(body.subarray(at, at + steps[pieces.length % steps.length]));
        const seen = [];
        for await (const { stream } of readParts(pieces.values(), 'multipart/form-data; boundary=boundary', {
          maxParts: 9,
        })) {
          seen.push(Buffer.concat(await stream.toArray()).toString());
        }
        expect(seen).toEqual(files);
      },
    ),
    { numRuns: 1000 },
  );
});

test('parts() holds the sender back, and skips a file that is not read', { tags: 'slow' }, async () => {
  let [written, writtenWhileWaiting] = [0, 0];
  const { port } = await serve((server) =>
    server.post('/', { bodyLimit: 2 ** 31 }, async (req) => {
      const seen = [];
      for await (const { name, value, stream } of req.parts()) {
        if (name === 'big') writtenWhileWaiting = await sleep(700).then(() => written);
        seen.push(name === 'big' ? await digestOf(stream) : (value ?? name));
      }
      return text(`<${seen}>`);
    }),
  );
  const pieces = Array(120).fill(randomBytes(MIB));
  const opening = part('name=skipped; filename=s', 'x'.repeat(MIB)) + part('name=big; filename=f', '').slice(0, -2);
  const closing = `\r\n${part('name=last', 'end')}${END}`;
  const connection = await connect(port);
  const length = opening.length + 120 * MIB + closing.length;
  connection.send(
    head('POST /', `Content-Type: ${MULTIPART}`, `Content-Length: ${length}`, 'Connection: close') + opening,
  );
  for (; written < pieces.length; written++)
    await new Promise((resolve) => connection.socket.write(pieces[written], resolve));
  connection.send(closing);
  expect(await connection.closed).toContain(`<skipped,${await digestOf(pieces)},end>`);
  expect(writtenWhileWaiting).toBeLessThan(100);
});

test.each([
  [200, async (req) => text(await req.text())],
  [204, (req) => req.text().then(() => respond(204))],
  [201, (req) => respond(201, req.stream())],
])('Expect: 100-Continue, as Java sends it, is answered, and then a %i', async (status, handler) => {
  const connection = await connect((await serve((server) => server.post('/', handler))).port);
  for (const closing of [[], ['Connection: close']]) {
    connection.received = '';
    connection.send(head('POST /', 'Content-Length: 2', 'Expect: 100-Continue', ...closing));
    await connection.until('\r\n\r\n');
    connection.send('ab');
    const whole = new RegExp(
      `^HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 ${status} [\\w ]+\r\n([\\w-]+: .+\r\n)+\r\n(ab|2\r\nab\r\n0\r\n\r\n|)$`,
    );
    await expect.poll(() => connection.received).toMatch(whole);
    await sleep(50);
  }
});
