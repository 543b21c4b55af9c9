import { once } from 'node:events';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { ignore } from '../base/async.js';
import { messageOf } from '../base/errors.js';

const TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 1024 * 1024;
const MAX_REASON_LENGTH = 1000;

/** RFC 8555 §6.7. */
export interface Problem {
  readonly type?: string;
  readonly detail?: string;
  readonly subproblems?: readonly Problem[];
}

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

function kindOf({ type }: Problem): string {
  return String(type ?? 'error').replace('urn:ietf:params:acme:error:', '');
}

/** The authority said no. */
export class Refusal extends Error {
  /** The problem's type without its prefix, such as `badNonce`. */
  readonly kind: string;
  /** There is none if the problem came in an order or a challenge. */
  readonly status: number | undefined;
  readonly retryAfterMs: number | undefined;

  constructor(problem: Problem, answer?: Answer) {
    const problems = [problem, ...(Array.isArray(problem.subproblems) ? problem.subproblems : [])];
    const reason = problems.map((each) => `${each.detail ?? 'no reason'} (${kindOf(each)})`).join('; ');
    super(`The authority says: ${reason.slice(0, MAX_REASON_LENGTH)}`);
    this.kind = kindOf(problem);
    this.status = answer?.status;
    this.retryAfterMs = answer && retryAfterMsOf(answer);
  }
}

/** No answer came. */
export class Unreachable extends Error {}

export function retryAfterMsOf({ headers }: Answer): number | undefined {
  const value = headers['retry-after'] ?? '';
  const waitMs = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(waitMs) ? undefined : Math.max(0, waitMs);
}

function objectIn(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

export function jsonOf<Shape>({ text }: Answer): Shape {
  const value = objectIn(text);
  if (value === undefined) throw new Error("The authority's answer is not JSON; is the directory's URL right?");
  return value as Shape;
}

export function unlessRefused(answer: Answer): Answer {
  if (answer.status < 300) return answer;
  throw new Refusal({ detail: `status ${answer.status}`, ...objectIn(answer.text) }, answer);
}

async function textOf(response: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) throw new Error('its answer is larger than 1 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

/** One request, over HTTPS only. `fetch` would add megabytes to the primary for a few requests a day. */
export async function send(method: string, url: string, signal: AbortSignal, body?: string): Promise<Answer> {
  const headers = {
    'user-agent': `turnpike-server node/${process.versions.node}`,
    ...(body && { 'content-type': 'application/jose+json' }),
  };
  let timer: NodeJS.Timeout | undefined;
  let isLate = false;
  try {
    const outgoing = request(url, { method, headers, signal, agent: false }).on('error', ignore).end(body);
    timer = setTimeout(() => {
      isLate = true;
      outgoing.destroy();
    }, TIMEOUT_MS);
    const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
    return { status: response.statusCode ?? 0, headers: response.headers, text: await textOf(response) };
  } catch (error) {
    const reason = isLate ? `none came within ${TIMEOUT_MS / 1000} s` : messageOf(error);
    throw new Unreachable(`No answer from ${url}: ${reason}`);
  } finally {
    clearTimeout(timer);
  }
}
