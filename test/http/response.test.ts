import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { fixed, HttpError, html, json, redirect, respond, text } from '../../dist/index.js';

test.each([
  [respond(200, 'x'), 'text/plain; charset=utf-8'],
  [respond(200, Buffer.of(1)), 'application/octet-stream'],
  [respond(200, new ArrayBuffer(1)), 'application/octet-stream'],
  [respond(200, Readable.from(['x'])), 'application/octet-stream'],
  [respond(200, 'x', { 'Content-Type': 'text/csv' }), 'text/csv'],
  [respond(200, 'x', { 'Content-Type': undefined }), 'text/plain; charset=utf-8'],
  [respond(204), null],
  [html('<p>'), 'text/html; charset=utf-8'],
  [json({}), 'application/json; charset=utf-8'],
])('content type %#', (response, type) => expect(response.headers.get('Content-Type')).toBe(type));

test('a response cannot be changed, only copied', () => {
  const original = text('x', 200, { 'X-A': '1', 'Set-Cookie': ['a=1', 'b=2'] });
  const copy = original.with({ status: 201, headers: { 'x-a': null, 'X-B': 2 } });
  expect([original.status, original.headers.get('x-a'), original.headers.has('x-b')]).toEqual([200, '1', false]);
  expect([copy.status, copy.headers.get('x-a'), copy.headers.get('x-b')]).toEqual([201, null, '2']);
  expect(copy.headers.getAll('set-cookie')).toEqual(['a=1', 'b=2']);
  expect(() => Object.assign(original, { status: 500 })).toThrow(TypeError);
});

test('a redirect encodes what a URL cannot hold, and nothing twice', () => {
  expect(redirect('/é x\r\n?a=%20').headers.get('location')).toBe('/%C3%A9%20x%0D%0A?a=%20');
  expect(redirect('/\\elsewhere', 308).headers.get('location')).toBe('/%5Celsewhere');
});

test.each([
  [() => text('', 200, { a: 'b\r\nc: d' }), /header "a"/],
  [() => text('', 200, { 'a b': 'c' }), /"a b" is not a valid header name/],
  [() => text('', 200, new Headers({ a: 'b' })), /plain object/],
  [() => text('', { a: 'b' }), /status/],
  [() => text(5), /must be a string/],
  [() => respond(99), /status/],
  [() => respond(200, { a: 1 }), /the body must be/],
  [() => json(Promise.resolve(1)), /await/],
  [() => json(undefined), /no JSON form/],
  [() => redirect('/', 200), /not a redirect/],
  [() => fixed(200, Readable.from([])), /string or bytes/],
  [() => new HttpError(200), /status/],
  [() => new HttpError(400, 'x', { headers: { a: '\n' } }), /header "a"/],
])('mistake %# is named', (make, message) => expect(make).toThrow(message));
