import { once } from 'node:events';
import http from 'node:http';
import { onTestFinished } from 'vitest';
import { proxy } from '../../dist/index.js';
import { serve } from './http.js';

/** Answers with what it was sent. */
export async function echo(req, res) {
  const body = Buffer.concat(await req.toArray().catch(() => [])).toString('latin1');
  res.end(JSON.stringify({ method: req.method, url: req.url, headers: req.headers, body }));
}

/** A server of Node's own behind the proxy, until the test ends. `seen` lists its requests. */
export async function startUpstream(answer = echo, { server = http.createServer(), ...where } = {}) {
  const seen = [];
  server.on('request', (req, res) => seen.push(`${req.method} ${req.url}`) && answer(req, res));
  await once(server.listen(where.path ? where : { port: 0, host: '127.0.0.1', ...where }), 'listening');
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  const { port } = server.address();
  return { server, seen, stop, port, url: `http://127.0.0.1:${port}` };
}

export const proxyTo = (urls, options = {}, prefix = '/', routeOptions = {}) =>
  serve((server) => server.context(prefix, routeOptions, proxy(urls, options)));
