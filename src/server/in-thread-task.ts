// Runs on a pool thread: rebuilds the request, calls the user's handler, and flattens its response.
import { invalidArgument } from '../base/errors.js';
import { collect } from '../http/body-stream.js';
import type { Handler } from '../http/contracts.js';
import { MemoryRequest, type RequestData } from '../http/memory-request.js';
import type { Params, Principal } from '../http/request.js';
import { RoutedRequest } from '../http/routed-request.js';
import { handlerStep } from './pipeline.js';

export interface HandlerTask {
  readonly moduleUrl: string;
  readonly request: RequestData;
  readonly path: string;
  readonly subpath: string;
  readonly query: string;
  readonly params: Params;
  readonly principal: Principal | undefined;
}

export interface HandlerResult {
  readonly status: number;
  readonly fields: readonly string[];
  readonly body: string | Uint8Array | null;
}

export default async function run(task: HandlerTask): Promise<HandlerResult> {
  const { default: handler } = (await import(task.moduleUrl)) as { default: unknown };
  if (typeof handler !== 'function') throw invalidArgument(`${task.moduleUrl} must export a handler as its default`);
  const req = new RoutedRequest(new MemoryRequest(task.request).exchange, task.path, task.subpath, task.params, []);
  req.principal = task.principal;
  const { status, headers, body } = await handlerStep(handler as Handler)(req.with({ query: task.query }));
  const isPlain = body === null || typeof body === 'string';
  return { status, fields: headers.fields, body: isPlain ? body : new Uint8Array(await collect(body)) };
}
