import { invalidArgument } from '../base/errors.js';
import { checkArgument, oneOf } from '../base/options.js';
import type { EngineFacts } from './contract.js';
import { ENGINE_CHOICES, type Listener, type ListenerOptions, type Service } from './contract.js';
import { loadEngine } from './uws/load.js';

type Wishes = Omit<ListenerOptions, 'host' | 'port' | 'isShared'>;

type EngineId = EngineFacts['id'];

function whatNeedsNode({ http2, keepAliveMs, tls }: Wishes, sharesPort: boolean): string | undefined {
  if (http2) return 'HTTP/2';
  if (keepAliveMs !== undefined) return 'a keep-alive time';
  if (tls?.clientCa !== undefined) return 'client certificates';
  // Only Linux spreads connections over sockets that share a port.
  return sharesPort && process.platform !== 'linux' ? 'several workers on this platform' : undefined;
}

/** Settles all that the options settle. It loads nothing, so `auto` may still turn out to be Node's engine. */
export function engineFor(wishes: Wishes, sharesPort: boolean): EngineId | undefined {
  const wanted = wishes.engine ?? (process.env.TURNPIKE_ENGINE || 'auto');
  checkArgument('The environment', 'TURNPIKE_ENGINE', wanted, oneOf(...ENGINE_CHOICES));
  if (wishes.http2 && wishes.tls === undefined)
    throw invalidArgument('HTTP/2 needs a certificate: browsers use it only over HTTPS');
  if (wanted === 'node') return 'node';
  const feature = whatNeedsNode(wishes, sharesPort);
  if (feature === undefined) return wanted === 'uws' ? 'uws' : undefined;
  if (wanted === 'uws') throw invalidArgument(`The engine "uws" cannot offer ${feature}; choose "node" or "auto"`);
  return 'node';
}

/** uWebSockets.js if it loads here. */
export function defaultEngine(): EngineId {
  try {
    loadEngine();
    return 'uws';
  } catch {
    return 'node';
  }
}

export async function openListener(service: Service, options: ListenerOptions, sharesPort: boolean): Promise<Listener> {
  const engine = engineFor(options, sharesPort) ?? defaultEngine();
  if (engine === 'uws') return new (await import('./uws/listener.js')).UwsListener(service, options);
  return (await import('./node/listener.js')).NodeListener.open(service, options);
}
