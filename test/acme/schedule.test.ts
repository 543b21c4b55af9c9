import { expect, onTestFinished, test, vi } from 'vitest';
import { backoffMs, isBackingOff, Renewal } from '../../dist/acme/schedule.js';
import { Refusal, retryAfterMsOf } from '../../dist/acme/transport.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const lasting = (days) => ({ notBefore: 0, notAfter: days * DAY, renewalId: 'a.b' });

function stopTheClock() {
  vi.useFakeTimers({ toFake: ['Date'], now: 0 });
  onTestFinished(() => vi.useRealTimers());
}

/** A certificate of 90 days, and a function that gives it some advice at some time, and tells whether it asked. */
function advised() {
  stopTheClock();
  const renewal = new Renewal(lasting(90));
  async function asksAt(time, advice) {
    vi.setSystemTime(time);
    const adviceOn = vi.fn(async () => (advice instanceof Error ? Promise.reject(advice) : advice));
    await renewal.consult({ adviceOn }, 'shop.test', new AbortController().signal);
    return adviceOn.mock.calls.length > 0;
  }
  return { renewal, asksAt };
}

test('with no advice, a third of the lifetime is left, or half of a short one', () => {
  expect([90, 45, 6].map((days) => new Renewal(lasting(days)).dueAt / DAY)).toEqual([60, 30, 3]);
});

test('the back-off grows to a day, stays within a short lifetime, and yields to Retry-After', () => {
  expect([1, 2, 3, 4, 400].map((count) => backoffMs(count, lasting(90)) / MINUTE)).toEqual([1, 10, 100, 1440, 1440]);
  expect([backoffMs(9, undefined), backoffMs(9, lasting(5))]).toEqual([DAY, 6 * HOUR]);
  expect([1000, 2 * DAY, 900 * DAY].map((asked) => backoffMs(1, undefined, asked))).toEqual([MINUTE, 2 * DAY, 7 * DAY]);
});

test('a back-off that was written under a wrong clock holds nothing up', () => {
  stopTheClock();
  expect([0, MINUTE, 7 * DAY, 365 * DAY].map(isBackingOff)).toEqual([false, true, true, false]);
});

test('Retry-After is seconds or a date', () => {
  stopTheClock();
  const values = ['120', new Date(HOUR).toUTCString(), 'soon', undefined];
  expect(values.map((value) => retryAfterMsOf({ headers: { 'retry-after': value } }))).toEqual([
    2 * MINUTE,
    HOUR,
    undefined,
    undefined,
  ]);
});

test('a time in the advised window is kept until the window moves, and never lies beyond the end', async () => {
  const { renewal, asksAt } = advised();
  const window = { start: 70 * DAY, end: 72 * DAY };
  await asksAt(0, window);
  const chosen = renewal.dueAt;
  expect(chosen).toBeGreaterThanOrEqual(window.start);
  expect(chosen).toBeLessThan(window.end);
  expect([await asksAt(DAY, window), await asksAt(2 * DAY, new Error('down')), renewal.dueAt]).toEqual([
    true,
    true,
    chosen,
  ]);
  await asksAt(3 * DAY, { start: DAY, end: 2 * DAY });
  expect(renewal.dueAt).toBeLessThan(2 * DAY);
  await asksAt(4 * DAY, { start: 100 * DAY, end: 101 * DAY });
  expect(renewal.dueAt).toBe(85.5 * DAY);
});

test.each([
  [undefined, 6 * HOUR],
  [2 * HOUR, 2 * HOUR],
  [0, MINUTE],
  [30 * DAY, DAY],
])(
  'with a Retry-After of %s ms, advice is asked for again after %s, but not once the certificate has expired',
  async (retryAfterMs, waitMs) => {
    const { asksAt } = advised();
    const advice = { start: 70 * DAY, end: 72 * DAY, retryAfterMs };
    const asked = [];
    for (const time of [0, waitMs - 1, waitMs, 91 * DAY]) asked.push(await asksAt(time, advice));
    expect(asked).toEqual([true, false, true, false]);
  },
);

test.each([
  [404, 6 * HOUR],
  [503, MINUTE],
])('after the status %s in place of advice, it is asked for again after %s ms', async (status, waitMs) => {
  const { asksAt } = advised();
  const refusal = new Refusal({}, { status, headers: {} });
  const asked = [];
  for (const time of [0, waitMs - 1, waitMs]) asked.push(await asksAt(time, refusal));
  expect(asked).toEqual([true, false, true]);
});
