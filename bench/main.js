import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release, totalmem, type } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { moreItems, wholeNumber } from '../dist/cli/values.js';
import { measureFootprint } from './footprint.js';
import { TOOLS } from './lib/load.js';
import { measure } from './lib/measure.js';
import { CORES, inBench, isOnPath } from './lib/processes.js';
import { chart, markdown } from './lib/report.js';
import { installPeers, isAvailable, SERVER_NAMES, useNode, versionOf } from './lib/servers.js';
import { makeSite } from './lib/site.js';
import { workloads } from './workloads.js';

const program = new Command('npm run bench --')
  .description('Measures four workloads beside the bare engine and Fastify.')
  .option('--compare', 'every workload, and every peer that is installed')
  .option('--only <ids>', 'these workloads (see bench/workloads.js), or "footprint"', moreItems)
  .option('--peers <names>', `these peers, of: ${SERVER_NAMES.slice(1).join(', ')}`, moreItems)
  .option('--url <url>', 'load a server of your own instead')
  .addOption(new Option('--tool <name>', 'the load generator').choices(TOOLS).default('autocannon'))
  .option(
    '--node <major>',
    'the Node that runs the servers (default: this one, or 24 with --compare)',
    wholeNumber(20, 99),
  )
  .option('--rounds <count>', 'rounds for each server (default: 3, or 9 with --compare)', wholeNumber(1, 100))
  .option('--out <dir>', 'where the results go', inBench('results'))
  .parse();
const { compare, only, url, tool, out, rounds = compare ? 9 : 3, node = compare ? 24 : undefined } = program.opts();
const { peers = compare ? SERVER_NAMES.slice(1) : ['bare engine', 'Fastify'] } = program.opts();

function refuseUnknown(flag, given, known) {
  const unknown = given.find((name) => !known.includes(name));
  if (unknown) program.error(`${flag}: "${unknown}" is not one of ${known.join(', ')}`);
}

function progress(text) {
  process.stderr.write(process.stderr.isTTY ? `\r\x1b[K${text}` : text && `${text}\n`);
}

function workloadForUrl() {
  if (!/^https?:\/\//.test(url) || !URL.canParse(url)) program.error(`--url: "${url}" is not an HTTP URL`);
  const { origin, pathname, search } = new URL(url);
  return {
    id: 'url',
    title: pathname,
    requests: [{ path: pathname + search }],
    entries: [{ name: origin, url: origin }],
  };
}

function chosenWorkloads(site, servers) {
  const all = workloads(site);
  refuseUnknown('--only', only ?? [], [...all.map(({ id }) => id), 'footprint']);
  return all
    .filter(({ id, isQuick }) => only?.includes(id) ?? (compare || isQuick))
    .map((workload) => ({ ...workload, entries: workload.entries.filter(({ server }) => servers.includes(server)) }));
}

refuseUnknown('--peers', peers, SERVER_NAMES);
if (tool === 'wrk' && !isOnPath('wrk')) program.error('--tool: wrk is not on PATH');
if (!url) installPeers(['Hono', 'Bun', 'hyper-express', 'Socket.IO'].some((name) => peers.includes(name)));
const present = url ? [] : peers.filter(isAvailable);
const site = url ? undefined : await makeSite(Boolean(compare || only));
const versions = present.flatMap((name) => (versionOf(name) ? `${name} ${versionOf(name)}` : []));
const setup = {
  tool,
  rounds,
  isPinned: CORES.server !== undefined,
  hardware: `${availableParallelism()} cores (${cpus()[0]?.model.trim()}), ${Math.round(totalmem() / 2 ** 30)} GiB, ${type()} ${parseFloat(release())}`,
  versions: [`Node ${useNode(node)}`, ...versions].join(', '),
  skipped: url
    ? []
    : [...peers.filter((name) => !present.includes(name)), ...(site.certificate ? [] : ['openssl (for HTTPS)'])],
};

const results = [];
for (const workload of url ? [workloadForUrl()] : chosenWorkloads(site, ['Turnpike', ...present])) {
  const service = await workload.startService?.(site);
  results.push(
    await measure(workload, { ...site, ...service?.settings }, { tool: workload.tool ?? tool, rounds, progress }),
  );
  await service?.stop();
}
const footprint = !url && (only?.includes('footprint') ?? compare) ? await measureFootprint(site, progress) : [];
progress('');

const report = { setup, results, footprint };
mkdirSync(out, { recursive: true });
writeFileSync(join(out, 'results.json'), JSON.stringify(report, null, 2));
writeFileSync(join(out, 'results.md'), markdown(report));
writeFileSync(join(out, 'chart.svg'), chart(report));
console.log(`${markdown(report)}\nWritten to ${out}: results.json, results.md, chart.svg`);
if (results.some(({ entries }) => entries.some((entry) => entry.error))) process.exitCode = 1;
