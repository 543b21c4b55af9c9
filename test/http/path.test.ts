import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodePath, routingKey, visiblePath } from '../../dist/http/request/path.js';

test.each([
  ['/a//b///c', '/a/b/c'],
  ['/a/./b/../c', '/a/c'],
  ['/../../x', '/x'],
  ['/a/%2e%2E/b', '/b'],
  ['/a/b/..', '/a/'],
  ['/a/.', '/a/'],
  ['/..', '/'],
  ['/a%2fb', '/a%2Fb'],
  ['/%252e%252e/x', '/%2e%2e/x'],
  ['/caf%C3%A9+x', '/café+x'],
  ['/.../.a', '/.../.a'],
])('%s is %s', (raw, normal) => expect(visiblePath(routingKey(raw))).toBe(normal));

test.each(['/%', '/%zz', '/a%00', '/%C3', '/%C0%AE', '/%zz/../a', '/a\0'])('%j is refused', (raw) => {
  expect(routingKey(raw)).toBeUndefined();
});

test('any path is refused or comes out normal, and survives being encoded again', () => {
  const piece = fc.constantFrom('/', '/', '.', '..', '%2e', '%2F', '%25', '%', '%00', 'a', 'é', '%C3%A9', '\\', '%5c');
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
      const key = routingKey(`/${pieces.join('')}`);
      if (key === undefined) return;
      expect(key).toMatch(/^\//);
      expect(key).not.toMatch(/\/\/|\/\.\.?(\/|$)/);
      expect(routingKey(encodePath(key))).toBe(key);
    }),
    { numRuns: 3000 },
  );
});
