import http from 'node:http';
import https from 'node:https';
import { times, waitFor } from '../../test/support/async.js';

export { times, waitFor };

/** Resolves when the head has arrived. */
export function open(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const client = url.startsWith('https') ? https : http;
    // The certificate is one that the benchmark has just made.
    client
      .request(url, { agent: false, rejectUnauthorized: false, ...options }, resolve)
      .on('error', reject)
      .end(body);
  });
}

export async function request(url, options) {
  const response = await open(url, options);
  return { status: response.statusCode, headers: response.headers, body: Buffer.concat(await response.toArray()) };
}

export function untilAnswering(program, url, options) {
  const isAnswering = async () => {
    if (program.child.exitCode !== null) throw new Error(`The server ended: ${program.output.trim()}`);
    return request(url).catch(() => false);
  };
  return waitFor(url, isAnswering, options);
}

export const basic = (name, password) => `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`;
export function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  const position = (sorted.length - 1) * share;
  return (sorted[Math.floor(position)] + sorted[Math.ceil(position)]) / 2;
}

export const median = (values) => quantile(values, 0.5);
