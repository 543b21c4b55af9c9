import { readFileSync } from 'node:fs';
import type { Awaitable } from '../base/async.js';
import { fileProblem, invalidArgument } from '../base/errors.js';
import type { Rules } from '../base/options.js';
import { aBoolean, aDuration, aPath, checkArgument, checkOptions, rule } from '../base/options.js';
import { absolutePath } from '../base/paths.js';
import type { Handler } from '../http/contracts.js';
import type { RoutedRequest } from '../http/exchange/routed-request.js';
import { hostOf } from '../http/headers/headers.js';
import { readyMade } from '../http/ready-made.js';
import { HttpError } from '../http/response/http-error.js';
import { respond } from '../http/response/respond.js';
import type { Reply } from '../http/response/response.js';
import { handshakeRefusal } from '../http/websocket/handshake.js';
import { sharedSocketSettings } from '../http/websocket/upgrade.js';
import type { Errand } from './attempt.js';
import { Attempt, SMALL_BODY_BYTES, UpstreamFailure } from './attempt.js';
import { Balancer, type Member } from './balancer.js';
import { requestHead } from './client/heads.js';
import { forwardedHeaders, maxForwardsOf } from './headers.js';
import { RELAY_SETTINGS, relaySocket } from './socket-relay.js';
import { targetOf } from './target.js';
import { Upstream } from './upstream.js';

/** The options of `proxy`. */
export interface ProxyOptions {
  /** Takes the context's prefix off the path, and puts it back on redirects. Off by default. */
  stripPrefix?: boolean;
  /** Sends the client's `Host` in place of the upstream's own. Off by default. */
  keepHost?: boolean;
  /** How long an upstream may take to begin its answer; after that the client gets 504. 60,000 by default. */
  timeoutMs?: number;
  /** An upstream that has failed rests until a GET of this path succeeds. Without it, it rests for 1 to 10 s. */
  healthPath?: string;
  /** The authorities that an HTTPS upstream's certificate may come from, as a PEM file or text. By default, Node's. */
  ca?: string | URL;
}

const PROXY_RULES: Rules<ProxyOptions> = {
  stripPrefix: aBoolean,
  keepHost: aBoolean,
  timeoutMs: aDuration(1),
  healthPath: rule('a path that starts with "/"', (value) => typeof value === 'string' && /^\/[!-~]*$/.test(value)),
  ca: aPath,
};

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);
const NO_HOP_LEFT = respond(204) as Reply;

function readAuthorities(ca: string | URL): Buffer {
  let pem: Buffer;
  try {
    pem = String(ca).includes('-----BEGIN') ? Buffer.from(String(ca)) : readFileSync(absolutePath(ca));
  } catch (error) {
    throw invalidArgument(`proxy: cannot read the authorities in ${ca}: ${fileProblem(error)}`);
  }
  if (pem.includes('-----BEGIN CERTIFICATE-----')) return pem;
  throw invalidArgument('proxy: option "ca" holds no certificate in plain PEM form');
}

/** Tries one upstream after another, for as long as that cannot make the request run twice where it must not. */
async function tryInTurn(
  balancer: Balancer,
  isRepeatable: boolean,
  send: (member: Member) => Promise<Reply>,
): Promise<Reply> {
  const tried: Member[] = [];
  let hasMetStaleConnection = false;
  for (let member = balancer.choose(tried) as Member; ; ) {
    try {
      const reply = await send(member);
      member.onAnswer();
      return reply;
    } catch (failure) {
      if (!(failure instanceof UpstreamFailure)) throw failure;
      // An upstream may close an idle connection at any moment, which says nothing against it.
      const isStale: boolean = failure.stage === 'on an idle connection' && !hasMetStaleConnection;
      hasMetStaleConnection ||= isStale;
      if (failure.stage === 'on an idle connection') member.upstream.dropIdleConnections();
      else member.onFailure(failure.reason);
      if (!isStale) tried.push(member);
      const mayRepeat = failure.stage === 'connecting' || (isRepeatable && failure.stage !== 'timed out');
      const next = mayRepeat ? balancer.choose(tried) : undefined;
      if (next === undefined) throw failure.asHttpError;
      member = next;
    }
  }
}

async function forwardRequest(errand: Errand, balancer: Balancer): Promise<Reply> {
  const { req, target } = errand;
  const { method } = req;
  const { source } = req.exchange;
  // The length is the one that the engine went by, whatever a filter has made of the header.
  const stated = source.firstHeader('content-length');
  const length = source.body && stated === '' && !source.body.isEmpty ? Infinity : (source.body?.declaredBytes ?? 0);
  const stream = length > SMALL_BODY_BYTES ? req.stream() : undefined;
  const body = stream ?? (length > 0 ? await req.bytes() : undefined);
  const needsLength = length > 0 || (method !== 'GET' && method !== 'HEAD');
  const framing =
    length === Infinity ? ['transfer-encoding', 'chunked'] : needsLength ? ['content-length', String(length)] : [];

  return tryInTurn(balancer, IDEMPOTENT.has(method) && !stream, (member) => {
    const { upstream } = member;
    const head = requestHead(method, upstream.basePath + target.path, errand.headersFor(upstream).concat(framing));
    const attempt = new Attempt(errand, upstream);
    member.load++;
    attempt.watch(upstream.call({ method, head, body, isChunked: length === Infinity }, attempt), () => member.load--);
    stream?.on('error', (error) => attempt.abandon(error));
    return attempt.outcome;
  });
}

function forwardHandshake(errand: Errand, balancer: Balancer): Awaitable<Reply> {
  return (
    handshakeRefusal(errand.req) ??
    tryInTurn(balancer, true, (member) => {
      const outcome = relaySocket(errand, member.upstream, () => member.load--);
      member.load++;
      return outcome;
    })
  );
}

/**
 * A handler that passes requests and WebSockets on to other servers. An upstream is an `http:` or `https:` URL, or
 * `unix:` and the path of a socket. See `docs/internet.md`.
 *
 * @example server.context('/old', proxy(['http://10.0.0.7:3000', 'http://10.0.0.8:3000'], { stripPrefix: true }));
 */
export function proxy(upstreams: string | URL | readonly (string | URL)[], options: ProxyOptions = {}): Handler {
  const addresses = [upstreams].flat();
  checkArgument(
    'proxy',
    'the upstreams',
    addresses,
    rule('a URL, or a list of them', () => addresses.length > 0 && addresses.every(aPath.accepts)),
  );
  checkOptions('proxy', options, PROXY_RULES);
  const { stripPrefix = false, keepHost, timeoutMs = 60_000, healthPath } = options;
  const ca = options.ca === undefined ? undefined : readAuthorities(options.ca);
  const balancer = new Balancer(
    addresses.map((address) => new Upstream(String(address), ca)),
    healthPath,
  );
  sharedSocketSettings.add(RELAY_SETTINGS);

  function forward(req: RoutedRequest): Awaitable<Reply> {
    if (maxForwardsOf(req) === 0) return NO_HOP_LEFT;
    // An upstream may read `delete`, which no guard on a DELETE route covers, as `DELETE`.
    if (/^CONNECT$|[a-z]/.test(req.method)) throw new HttpError(501);
    const target = targetOf(req, stripPrefix);
    const headers = forwardedHeaders(req, target);
    const host = keepHost ? hostOf(req.headers) : undefined;
    const errand: Errand = {
      req,
      target,
      timeoutMs,
      headersFor: (upstream) => ['host', host ?? upstream.host, ...headers],
    };
    return req.exchange.source.isHandshake && req.firstHeader('upgrade') !== ''
      ? forwardHandshake(errand, balancer)
      : forwardRequest(errand, balancer);
  }

  return readyMade((req) => req.endpoint.admitAnyReading(req, forward));
}
