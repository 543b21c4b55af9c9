import { expect, onTestFinished, test, vi } from 'vitest';
import { UploadPace } from '../../dist/engine/upload-pace.js';

test("after a long pause by the server, a client's TCP may take twice as long to send again", () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const pace = new UploadPace(1024);
  vi.advanceTimersByTime(14_000);
  pace.restart();
  pace.count(65_536);
  vi.advanceTimersByTime(27_000);
  expect(pace.isTooSlow).toBe(false);
  vi.advanceTimersByTime(2000);
  expect(pace.isTooSlow).toBe(true);
});
