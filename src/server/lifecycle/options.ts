import { aBoolean, aDuration, anObject, aPort, aString, oneOf, type Rules } from '../../base/options.js';
import { ENGINE_CHOICES } from '../../engine/contract.js';
import type { ListenOptions } from '../types.js';

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 8000;
export const DEFAULT_GRACE_MS = 30_000;
/** Long enough for a request that is already on its way down an idle connection. */
export const SHUTDOWN_IDLE_MS = 250;

export const LISTEN_RULES: Rules<ListenOptions> = {
  host: aString,
  port: aPort,
  tls: anObject,
  engine: oneOf(...ENGINE_CHOICES),
  http2: aBoolean,
  keepAliveMs: aDuration(1),
};
