import { setTimeout as sleep } from 'node:timers/promises';
import { median, quantile, request } from './client.js';
import { applyLoad } from './load.js';
import { cpuSeconds, memoryOf, treeOf } from './processes.js';
import { startServer } from './servers.js';

const WARM_UP_SECONDS = 3;
const CHECKED_REQUESTS = 20;
/** A server that is idle for more of a round than this was waiting for the load generator. */
const SATURATED = 0.9;

/** Checks status and body, and gives the requests to time. */
async function checked(url, { requests, revalidates }) {
  for (const { path, expected, ...options } of requests.slice(0, CHECKED_REQUESTS)) {
    const { status, headers, body } = await request(url + path, options);
    if (status >= 400 || (expected && (status !== 200 || !body.equals(Buffer.from(expected()))))) {
      throw new Error(`${path} gave status ${status} and ${body.length} bytes, which is not what was expected`);
    }
    if (!revalidates) continue;
    const conditional = { path, headers: { ...options.headers, 'If-None-Match': headers.etag } };
    if ((await request(url + path, conditional)).status !== 304) throw new Error(`${path} gave no 304`);
    return [conditional];
  }
  return requests;
}

async function round(tool, { server, load, flood }, seconds) {
  const flooding = flood && applyLoad(tool, { ...load, requests: flood, seconds: seconds + 1 });
  if (flood) await sleep(500);
  const before = cpuSeconds(server.pids);
  const result = await applyLoad(tool, { ...load, seconds });
  const cpu = cpuSeconds(server.pids) - before;
  if (flood && (await flooding).errors === 0) throw new Error('the flood was never refused');
  if (result.errors > 0 || result.requests === 0)
    throw new Error(`${result.errors} errors in ${result.requests} requests`);
  // The WebSocket load reads the CPU time itself, which leaves out the handshakes.
  return { cpu, ...result };
}

async function prepare(workload, entry, site) {
  const { requests: given, revalidates, connections = 64, pipelining, isPinned, flood } = { ...workload, ...entry };
  const server = entry.url
    ? { url: entry.url, pids: [], stop() {} }
    : await startServer(entry.server, site, { ...workload.settings, ...entry.settings, isPinned });
  try {
    // A cookie must come from the server under test.
    const requests = typeof given === 'function' ? await given(server.url) : given;
    const load = {
      url: server.url,
      connections,
      pipelining,
      isPinned,
      pids: server.pids,
      requests: workload.tool === 'sockets' ? requests : await checked(server.url, { requests, revalidates }),
    };
    return { server, load, flood };
  } catch (error) {
    await server.stop();
    throw error;
  }
}

function summarise({ name, entry, rounds, server, error }, { isBulk, isPerCpuSecond }) {
  if (error) return { name, error };
  const of = (pick) => median(rounds.map(pick));
  // Few large responses end within a round, so they are counted in bytes.
  const units = (one) => (isBulk ? one.bytes / 1e9 : one.requests);
  const rateOf = (one) => units(one) / (isPerCpuSecond ? one.cpu : one.seconds);
  const busy = of((one) => one.cpu / one.seconds);
  return {
    name,
    isTurnpike: entry.server === 'Turnpike',
    rates: rounds.map(rateOf),
    rate: of(rateOf),
    cpuSecondsPerUnit: of((one) => one.cpu / units(one)),
    p50Ms: of((one) => one.p50Ms),
    p99Ms: of((one) => one.p99Ms),
    peakMemoryMb: memoryOf(server.pids.flatMap(treeOf), 'VmHWM'),
    busy,
    isLoadLimited: !isPerCpuSecond && busy > 0 && busy < SATURATED,
  };
}

/** Each round is compared with the other entry's in the same pass, which cancels the machine's drift. */
function ratiosOf(entries, targets = {}) {
  const usual = entries
    .slice(1)
    .filter(({ isTurnpike }) => !isTurnpike || Object.keys(targets).length === 0)
    .map((other) => `${entries[0].name} / ${other.name}`);
  return [...new Set([...Object.keys(targets), ...usual])].flatMap((pair) => {
    const [top, bottom] = pair.split(' / ').map((name) => entries.find((entry) => entry.name === name && !entry.error));
    if (!top || !bottom) return [];
    const paired = top.rates.map((rate, index) => rate / bottom.rates[index]);
    const [low, ratio, high] = [0.25, 0.5, 0.75].map((share) => quantile(paired, share));
    return {
      pair,
      ratio,
      low,
      high,
      cpuRatio: top.cpuSecondsPerUnit / bottom.cpuSecondsPerUnit,
      target: targets[pair],
    };
  });
}

export async function measure(workload, site, { tool, rounds, progress }) {
  const runs = workload.entries.map((entry) => ({ name: entry.name, entry, rounds: [] }));
  const attempt = async (run, step, action) => {
    if (run.error) return;
    progress(`${workload.title}: ${step}, ${run.name}`);
    await action().catch((error) => {
      run.error = error.message;
    });
  };

  for (const run of runs) {
    await attempt(run, 'warming up', async () => {
      Object.assign(run, await prepare(workload, run.entry, site));
      await round(tool, run, WARM_UP_SECONDS);
    });
  }
  for (let pass = 1; pass <= rounds; pass++) {
    for (const run of pass % 2 ? runs : runs.toReversed()) {
      await attempt(run, `round ${pass} of ${rounds}`, async () =>
        run.rounds.push(await round(tool, run, workload.seconds ?? 1)),
      );
    }
  }
  const { id, title, isBulk = false, pipelining = 1 } = workload;
  const entries = runs.map((run) => summarise(run, workload));
  await Promise.all(runs.map((run) => run.server?.stop()));
  return { id, title, isBulk, isPipelined: pipelining > 1, entries, ratios: ratiosOf(entries, workload.targets) };
}
