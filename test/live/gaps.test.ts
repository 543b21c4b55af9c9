import { expect, onTestFinished, test, vi } from 'vitest';
import { Topics } from '../../dist/live/topics.js';

function topicsWithStillClock() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  return new Topics();
}

/** What the reader's next read gives, once it gives anything. */
function nextOf(reader) {
  const outcome = { value: undefined };
  reader.next().then(
    ({ value, done }) => Object.assign(outcome, { value: done ? 'done' : value }),
    ({ code }) => Object.assign(outcome, { value: code }),
  );
  return outcome;
}

test('readers of many topics are told of a gap evenly over 3 s, and a later reader is not', async () => {
  const topics = topicsWithStillClock();
  const outcomes = Array.from({ length: 600 }, (_, index) => nextOf(topics.read(`t${index}`)));
  topics.onGap('');
  const later = nextOf(topics.read('t0'));
  const told = [];
  for (let second = 0; second < 3; second++) {
    await vi.advanceTimersByTimeAsync(1000);
    told.push(outcomes.filter(({ value }) => value === 'TURNPIKE_READER_BEHIND').length);
  }
  topics.onMessage('t0', 'after the gap');
  await vi.advanceTimersByTimeAsync(0);
  expect([told, later.value]).toEqual([[200, 400, 600], 'after the gap']);
});

test('a topic stays subscribed for 10 s after a gap, and then only if a reader has come back', async () => {
  const topics = topicsWithStillClock();
  for (let index = 0; index < 2500; index++) topics.read(`t${index}`);
  topics.onGap('');
  await vi.advanceTimersByTimeAsync(9000);
  topics.read('t7');
  expect([...topics.topics()]).toHaveLength(2500);
  await vi.advanceTimersByTimeAsync(2000);
  expect([...topics.topics()]).toEqual(['t7']);
});

test('a reader gets nothing between a gap and word of it, which a closing server gives at once', async () => {
  const topics = topicsWithStillClock();
  const [missed, left, other] = ['t', 't', 'other'].map((topic) => topics.read(topic));
  topics.onGap('t');
  topics.onMessage('t', 'after the gap');
  await left.return();
  topics.endReaders();
  const outcomes = [missed, left, other].map(nextOf);
  await vi.advanceTimersByTimeAsync(0);
  expect(outcomes.map(({ value }) => value)).toEqual(['TURNPIKE_READER_BEHIND', 'done', 'done']);
});
