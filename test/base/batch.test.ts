import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { afterBatch, inBatch } from '../../dist/base/batch.js';

/** The clock moves only when a test says so. */
function stopTheClock() {
  const clock = { now: 0 };
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => clock.now);
  onTestFinished(() => spy.mockRestore());
  return clock;
}

function answering(events, name, work = () => {}) {
  inBatch(() => {
    events.push(`handle ${name}`);
    work();
    afterBatch(() => events.push(`write ${name}`));
  });
}

test('a batch is handled and then written, in order and within its turn', async () => {
  stopTheClock();
  const events = [];
  answering(events, 'a', () => setImmediate(() => events.push('later work')));
  answering(events, 'b');
  afterBatch(() => events.push('write outside'));
  await nextTurn();
  expect(events).toEqual(['write outside', 'handle a', 'handle b', 'write a', 'write b']);
});

test('a slow handler ends its batch, and promises settle before the next one begins', async () => {
  const clock = stopTheClock();
  const events = [];
  answering(events, 'slow', async () => {
    clock.now += 5;
    for (let step = 0; step < 10; step++) await undefined;
    events.push('settled');
  });
  answering(events, 'next');
  await nextTurn();
  expect(events).toEqual(['handle slow', 'write slow', 'settled', 'handle next', 'write next']);
});

test('no answer waits for more than 31 others', async () => {
  stopTheClock();
  const events = [];
  for (let index = 0; index < 100; index++) answering(events, index);
  await nextTurn();
  expect(events.indexOf('write 0')).toBe(32);
  expect(events.filter((event) => event.startsWith('write'))).toEqual(
    Array.from({ length: 100 }, (_, index) => `write ${index}`),
  );
});
