// One round of autocannon, in a process of its own so that it can be pinned.
import { readFileSync } from 'node:fs';
import autocannon from 'autocannon';
import { quantile } from './client.js';

const { url, seconds, connections, pipelining, requests } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
// Each connection builds its own copy of a list, so a long one is drawn from instead.
const setupRequest = (request) => ({ ...request, ...requests[Math.floor(Math.random() * requests.length)] });
const run = autocannon({
  url,
  duration: seconds,
  connections,
  pipelining,
  requests: requests.length > 1 ? [{ setupRequest }] : requests,
});

// autocannon's own histogram has whole milliseconds only.
const latencies = [];
let bytes = 0;
let errors = 0;
run.on('response', (_client, status, size, elapsedMs) => {
  latencies.push(elapsedMs);
  bytes += size;
  if (status >= 400) errors++;
});
const result = await run;
const [p50Ms, p99Ms] = [0.5, 0.99].map((share) => quantile(latencies, share));
console.log(
  JSON.stringify({
    requests: latencies.length,
    seconds: result.duration,
    bytes,
    errors: errors + result.errors,
    p50Ms,
    p99Ms,
  }),
);
