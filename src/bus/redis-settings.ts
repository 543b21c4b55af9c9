import { anObject, aString, checkOptions, required, rule } from '../base/options.js';
import type { RedisSettings } from './contract.js';

/** A URL such as `redis://host:6379`. Applications that share a Redis need a prefix each; it is `turnpike` by default. */
export type RedisOptions = string | { readonly url: string; readonly prefix?: string };

const aRedisUrl = rule(
  'a redis:// or rediss:// URL',
  (value) => typeof value === 'string' && /^rediss?:\/\/./.test(value) && URL.canParse(value),
);

export const someRedis = rule(
  `${aRedisUrl.expected}, or { url, prefix }`,
  (value) => aRedisUrl.accepts(value) || anObject.accepts(value),
);

export function redisSettings(options: RedisOptions | undefined): RedisSettings | undefined {
  if (options === undefined) return undefined;
  const given = typeof options === 'string' ? { url: options } : options;
  checkOptions('redis', given, { url: required(aRedisUrl), prefix: aString });
  return { url: given.url, prefix: given.prefix ?? 'turnpike' };
}
