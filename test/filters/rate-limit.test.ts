import { expect, onTestFinished, test, vi } from 'vitest';
import { createServer, fixed, rateLimit } from '../../dist/index.js';

function limited(options) {
  // The clock stands still, so that a busy machine cannot use up a window.
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const server = createServer();
  server.get('/', { filters: [rateLimit({ limit: 2, windowMs: 60_000, ...options })] }, fixed(200));
  const ask = (remoteAddress, headers = {}) => server.inject({ url: '/', remoteAddress, headers });
  const statuses = async (...asks) =>
    (await Promise.all(asks.map((args) => ask(...[args].flat())))).map(({ status }) => status);
  return { ask, statuses };
}

test('says what is left, and when to come back', async () => {
  const { ask } = limited();
  const [first, , third] = [await ask(), await ask(), await ask()];
  expect(first.headers.get('ratelimit-policy')).toBe('"default";q=2;w=60');
  expect(first.headers.get('ratelimit')).toBe('"default";r=1;t=60');
  expect([third.status, third.headers.get('ratelimit')]).toEqual([429, expect.stringContaining(';r=0;')]);
  expect(Number(third.headers.get('retry-after'))).toBeGreaterThan(30);
});

test('counts by address, and IPv6 by its /64', async () => {
  const { statuses } = limited();
  expect(await statuses('10.0.0.1', '10.0.0.1', '10.0.0.2', '10.0.0.1')).toEqual([200, 200, 200, 429]);
  expect(await statuses('2001:db8::1', '2001:db8::2', '2001:db8:0:1::1', '2001:db8::3')).toEqual([200, 200, 200, 429]);
});

test('counts by key, and by address where there is none', async () => {
  const { statuses } = limited({ limit: 1, key: (req) => req.headers.get('x-key') });
  const asks = [
    ['10.0.0.1', { 'x-key': 'a' }],
    ['10.0.0.2', { 'x-key': 'a' }],
    ['10.0.0.2', { 'x-key': '10.0.0.1' }],
    '10.0.0.1',
  ];
  expect(await statuses(...asks, '10.0.0.1')).toEqual([200, 429, 200, 200, 429]);
});

test('a new window begins again', async () => {
  const { statuses } = limited({ limit: 1, windowMs: 300 });
  expect(await statuses('10.0.0.1', '10.0.0.1')).toEqual([200, 429]);
  vi.advanceTimersByTime(299);
  expect(await statuses('10.0.0.1')).toEqual([429]);
  vi.advanceTimersByTime(1);
  expect(await statuses('10.0.0.1')).toEqual([200]);
});
