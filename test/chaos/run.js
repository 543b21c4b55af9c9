// Crosses uploads, handlers and responses with rude clients and shutdowns. `npm test` runs it briefly, the soak at length.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { exchange } from './client.js';
import { chooser, content, planExchange, SIZES } from './plan.js';

const CLIENTS = 12;
const EXCHANGES_PER_CLIENT = 12;
const SETTLE_LIMIT_MS = 20_000;
/** The pool of download buffers stays, at up to 24 MiB, and so do the content and the file cache. */
const MAX_BUFFER_BYTES = 40_000_000;
const EXPECTED_OUTPUT = /The grace period is over|^$/;

function startApp(root, listenOptions) {
  for (const size of SIZES) writeFileSync(join(root, `${size}`), content(size));
  const child = fork(new URL('./app.js', import.meta.url), [JSON.stringify({ root, listenOptions })], {
    execArgv: ['--expose-gc'],
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const app = { child, output: '' };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      app.output += text;
    });
  }
  const ended = once(child, 'close').then(([code, signal]) => {
    throw new Error(`The server ended with ${code ?? signal}:\n${app.output}`);
  });
  ended.catch(() => {});
  app.ask = async (...command) => {
    child.send(command, () => {});
    return (await Promise.race([once(child, 'message'), ended]))[0][0];
  };
  return app;
}

/** What has not come back to rest, once there has been time for it. */
async function leftovers(app, atStart) {
  for (const deadline = Date.now() + SETTLE_LIMIT_MS; ; await sleep(100)) {
    const now = await app.ask('levels');
    const isAtRest =
      now.notFinishedOnce.length + now.requestsInMemory + now.openSources === 0 &&
      now.descriptors <= atStart.descriptors &&
      now.bufferBytes < MAX_BUFFER_BYTES;
    if (isAtRest || Date.now() > deadline) return isAtRest ? [] : [`not at rest: ${JSON.stringify({ atStart, now })}`];
  }
}

/** Every second round has a shutdown somewhere in it. `root` is an empty folder. */
export async function runChaos({ root, listenOptions, seed, wantsRound }) {
  const app = startApp(root, listenOptions);
  const tally = { whole: 0, cut: 0, faults: [] };
  try {
    let address = await app.ask('listen');
    // The first exchange opens the descriptors that Node keeps for good.
    await exchange(address, { ...planExchange(([first]) => first), reply: 'file', size: 600_000 }, () => false);
    await sleep(100);
    const atStart = await app.ask('levels');
    for (let round = 0; wantsRound(round) && tally.faults.length === 0; round++) {
      let isShuttingDown = false;
      const clients = Array.from({ length: CLIENTS }, async (_, client) => {
        const pick = chooser(`${seed} ${round} ${client}`);
        for (let count = 0; count < EXCHANGES_PER_CLIENT && !isShuttingDown; count++) {
          const plan = planExchange(pick);
          await exchange(address, plan, () => isShuttingDown).then(
            (outcome) => tally[outcome]++,
            (error) => tally.faults.push(`${error.message}, in ${JSON.stringify(plan)}`),
          );
        }
      });
      if (round % 2 === 1) {
        const pick = chooser(`${seed} ${round}`);
        await sleep(pick([20, 100, 300]));
        isShuttingDown = true;
        if (!(await app.ask('close', pick([0, 10, 100, 5000])))) tally.faults.push('the shutdown hook did not run');
        await Promise.all(clients);
        address = await app.ask('listen');
      }
      await Promise.all(clients);
      tally.faults.push(...(await leftovers(app, atStart)));
    }
  } finally {
    app.child.kill('SIGKILL');
  }
  tally.faults.push(...app.output.split('\n').filter((line) => !EXPECTED_OUTPUT.test(line)));
  return tally;
}
