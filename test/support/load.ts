import { Agent } from 'node:http';
import { onTestFinished } from 'vitest';
import { times } from './http.js';

const MAX_REQUESTS_PER_CLIENT = 20_000;

/** Keeps asking until it is stopped or the test ends, and tallies the bodies and the failures. */
export function keepAsking({ request }, path, { clients = 8, keepAlive = true, ...options } = {}) {
  const agent = keepAlive && new Agent({ keepAlive });
  const tally = { bodies: new Set(), failures: [], count: 0 };
  let isStopped = false;
  onTestFinished(() => {
    isStopped = true;
  });
  const asking = times(clients, async () => {
    for (let sent = 0; sent < MAX_REQUESTS_PER_CLIENT && !isStopped; sent++, tally.count++) {
      const { status, text, code } = await request(path, { agent, ...options }).catch((error) => error);
      if (status === 200) tally.bodies.add(text);
      else tally.failures.push(status ?? code);
    }
  });
  return Object.assign(tally, {
    async stop() {
      isStopped = true;
      await asking;
      if (agent) agent.destroy();
      return tally;
    },
  });
}

/** The workers that answer on fresh connections. */
export async function answeringPids({ get }) {
  const answers = await times(40, () => get('/pid'));
  return [...new Set(answers.map(({ text }) => Number(text)))].sort((a, b) => a - b);
}
