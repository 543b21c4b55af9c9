import { setTimeout as sleep } from 'node:timers/promises';

export const times = (count, action) => Promise.all(Array.from({ length: count }, (_, index) => action(index)));

export async function waitFor(what, check, { intervalMs = 20, limitMs = 30_000 } = {}) {
  for (const deadline = Date.now() + limitMs; !(await check()); await sleep(intervalMs))
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
}
