import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parsePattern } from '../../dist/router/pattern.js';
import { RadixTree } from '../../dist/router/radix-tree.js';

function treeOf(...patterns) {
  const tree = new RadixTree();
  for (const pattern of patterns) tree.set(parsePattern(pattern), pattern);
  return tree;
}

/** Tries every pattern, segment by segment. */
function naiveFind(patterns, path, acceptsPrefix) {
  const segments = path.split('/');
  const matches = patterns.flatMap((value) => {
    const wanted = value.split('/');
    if (acceptsPrefix ? wanted.length > segments.length : wanted.length !== segments.length) return [];
    const taken = segments.slice(0, wanted.length);
    if (acceptsPrefix && value.endsWith('/')) taken[taken.length - 1] = '';
    if (!wanted.every((part, index) => (part.startsWith(':') ? taken[index] !== '' : part === taken[index]))) return [];
    const captures = taken.filter((_, index) => wanted[index].startsWith(':')).reverse();
    const rank = wanted.map((part) => (part.startsWith(':') ? '1' : '0')).join('');
    return { match: { value, captures, length: taken.join('/').length }, rank };
  });
  return matches.sort((a, b) => b.match.length - a.match.length || a.rank.localeCompare(b.rank))[0]?.match;
}

const word = fc.constantFrom('a', 'ab', 'abc', 'b', 'ba', 'é');
const pathOf = (segment) =>
  fc.tuple(fc.array(segment, { maxLength: 4 }), fc.boolean()).map(([parts, hasSlash]) => {
    const named = parts.map((part, index) => (part === ':' ? `:p${index}` : part));
    return `/${[...named, ...(hasSlash ? [''] : [])].join('/')}`;
  });
const pattern = pathOf(fc.oneof(word, word, fc.constant(':')));

test('agrees with a naive matcher through additions and removals, and stays compressed', () => {
  const changes = fc.array(fc.oneof(pattern, pattern, fc.nat()), { maxLength: 40, size: 'max' });
  fc.assert(
    fc.property(changes, fc.array(pathOf(word), { minLength: 20, maxLength: 30 }), (steps, paths) => {
      const tree = new RadixTree();
      const present = new Set();
      for (const step of steps) {
        const text = typeof step === 'string' ? step : ([...present][step % present.size] ?? '/never');
        if (typeof step === 'string') tree.set(parsePattern(text), text);
        else tree.delete(parsePattern(text));
        present[typeof step === 'string' ? 'add' : 'delete'](text);
        expect(tree.get(parsePattern(text))).toBe(present.has(text) ? text : undefined);
      }
      for (const path of paths) {
        expect(tree.findExact(path)).toEqual(naiveFind([...present], path, false));
        expect(tree.findPrefix(path)).toEqual(naiveFind([...present], path, true));
      }
      expect(tree.nodeCount).toBe(treeOf(...present).nodeCount);
    }),
  );
});

test('matches whole segments only', () => {
  expect(treeOf('/ping').findExact('/pingping')).toBeUndefined();
  expect(treeOf('/api').findPrefix('/api/user')?.value).toBe('/api');
  expect(treeOf('/api').findPrefix('/apix')).toBeUndefined();
  expect(treeOf('/api/').findPrefix('/api')).toBeUndefined();
});

test('backs out of a literal that leads nowhere', () => {
  expect(treeOf('/users/me/settings', '/users/:id/posts').findExact('/users/me/posts')).toMatchObject({
    value: '/users/:id/posts',
    captures: ['me'],
  });
});

test.each(['x', '/a//b', '/a/../b', '/*', '/a?b', '/{id}', '/a%20b', '/:', '/:a/:a', '/:a.json', '/:__proto__'])(
  'refuses the pattern %s',
  (text) => expect(() => parsePattern(text)).toThrow(/is not a valid path/),
);
