import { invalidArgument, messageOf } from '../base/errors.js';
import { warnOncePerCluster } from '../base/log.js';
import { checkArgument, oneOf } from '../base/options.js';
import { ENGINE_CHOICES, type Listener, type ListenerOptions, type Service } from './contract.js';
import { loadEngine } from './uws/load.js';

type Wishes = Omit<ListenerOptions, 'host' | 'port' | 'isShared'>;

export interface EngineChoice {
  readonly engine: 'uws' | 'node';
  /** Why `auto` did not take the fast engine, and how to get it. */
  readonly reason?: string;
}

function whatNeedsNode({ http2, keepAliveMs, tls }: Wishes, sharesPort: boolean): string | undefined {
  if (http2) return 'HTTP/2';
  if (keepAliveMs !== undefined) return 'a keep-alive time';
  if (tls?.clientCa !== undefined) return 'client certificates';
  // Only Linux spreads connections over sockets that share a port.
  return sharesPort && process.platform !== 'linux' ? 'several workers on this platform' : undefined;
}

/** Settles all that the options settle. It loads nothing, so `auto` may still turn out to be Node's engine. */
export function engineFor(wishes: Wishes, sharesPort: boolean): EngineChoice | undefined {
  const wanted = wishes.engine ?? (process.env.TURNPIKE_ENGINE || 'auto');
  checkArgument('The environment', 'TURNPIKE_ENGINE', wanted, oneOf(...ENGINE_CHOICES));
  if (wishes.http2 && wishes.tls === undefined)
    throw invalidArgument('HTTP/2 needs a certificate: browsers use it only over HTTPS');
  if (wanted === 'node') return { engine: 'node' };
  const feature = whatNeedsNode(wishes, sharesPort);
  if (feature === undefined) return wanted === 'uws' ? { engine: 'uws' } : undefined;
  if (wanted === 'uws') throw invalidArgument(`The engine "uws" cannot offer ${feature}; choose "node" or "auto"`);
  return { engine: 'node', reason: `uWebSockets.js cannot offer ${feature}. Do without that to get the fast engine.` };
}

/** The fast engine if it loads here. */
export function fastestEngine(): EngineChoice {
  try {
    loadEngine();
    return { engine: 'uws' };
  } catch (error) {
    return { engine: 'node', reason: messageOf(error) };
  }
}

export async function openListener(service: Service, options: ListenerOptions, sharesPort: boolean): Promise<Listener> {
  const { engine, reason } = engineFor(options, sharesPort) ?? fastestEngine();
  if (engine === 'uws') return new (await import('./uws/listener.js')).UwsListener(service, options);
  const listener = await (await import('./node/listener.js')).NodeListener.open(service, options);
  if (reason)
    warnOncePerCluster(`Running on Node's engine, which serves about half as many requests a second. ${reason}`);
  return listener;
}
