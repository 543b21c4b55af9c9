import { aBoolean, aDuration, anObject, aPort, aString, oneOf, type Rules } from '../base/options.js';
import { ENGINE_CHOICES } from '../engine/contract.js';
import type { ListenOptions } from './types.js';

export const LISTEN_RULES: Rules<ListenOptions> = {
  host: aString,
  port: aPort,
  tls: anObject,
  engine: oneOf(...ENGINE_CHOICES),
  http2: aBoolean,
  keepAliveMs: aDuration(1),
};
