import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { codeOf, invalidArgument } from '../../base/errors.js';
import { aDuration, aPath, checkArgument, checkOptions } from '../../base/options.js';
import { absolutePath } from '../../base/paths.js';
import type { Handler } from '../../http/contracts.js';
import { HeaderList } from '../../http/headers/headers.js';
import { readyMade } from '../../http/ready-made.js';
import { HttpError } from '../../http/response/http-error.js';
import { statusReply } from '../../http/response/respond.js';
import { Reply, ResponseHead } from '../../http/response/response.js';
import { Pool } from '../../threads/pool.js';
import type { HandlerResult, HandlerTask } from './task.js';

/** This is not the pool that hashes passwords, so that a slow handler cannot hold up logins. */
const pool = new Pool<HandlerTask, HandlerResult>('server/in-thread/task.js');

/**
 * Runs a module's default export, a handler, on the thread pool. Both bodies are buffered, and attributes
 * and `signal` stay behind. A full queue answers 503.
 *
 * @param options `timeoutMs`, 60,000 by default, is how long one call may run before its thread is ended: a 500.
 * @example server.post('/resize', inThread(new URL('./resize.js', import.meta.url)));
 */
export function inThread(module: string | URL, options: { timeoutMs?: number } = {}): Handler {
  checkArgument('inThread', 'the module', module, aPath);
  checkOptions('inThread', options, { timeoutMs: aDuration(1) });
  const { timeoutMs = 60_000 } = options;
  const file = absolutePath(module);
  if (!existsSync(file)) throw invalidArgument(`inThread: the module ${file} does not exist`);
  const moduleUrl = pathToFileURL(file).href;

  return readyMade(async (req) => {
    const { method, url, path, subpath, params, principal, route } = req;
    const { log, trace } = req.exchange;
    const request = {
      method,
      url,
      fields: req.headerList.fields,
      peer: { ...req.exchange.client, requestId: req.id },
      certificate: req.clientCertificate,
    };
    const { limits } = req.exchange.readableBody;
    const query = req.query.toString();
    // A pooled Buffer would be cloned along with all that shares its memory.
    const body = new Uint8Array(await req.bytes());
    const task = {
      moduleUrl,
      routingKey: req.routingKey,
      request: { ...request, body },
      path,
      subpath,
      query,
      params,
      principal,
      limits,
      route,
      logFields: log.fields,
      trace: trace && { id: trace.id, headers: trace.headers() },
    };
    try {
      const result = await pool.run(task, { signal: req.signal, timeoutMs });
      // The thread's fields replace only those that it was given, since a filter may have set others meanwhile.
      const given = Object.keys(task.logFields ?? {}).map((name) => [name, undefined]);
      log.set({ ...Object.fromEntries(given), ...result.logFields });
      if ('thrown' in result) throw result.thrown;
      if ('refusal' in result) throw new HttpError(...result.refusal);
      return new Reply(new ResponseHead(result.status, new HeaderList(result.fields)), result.body);
    } catch (error) {
      if (codeOf(error) === 'TURNPIKE_POOL_FULL') return statusReply(503, { 'retry-after': 1 });
      throw error;
    }
  });
}
