// uWebSockets.js takes a request's headers, query and address away when its callback returns, and copying them all
// costs half as much again as a small request. So only what a route could read after a wait is copied.
import type { Exchange, Readers } from '../../http/exchange/exchange.js';
import { NEEDS, type Needs, type RequestPart } from '../../http/needs.js';
import { ADDRESS, EVERYTHING, HEADERS, type Parts, partsReadBy, partsReadByHook, QUERY } from './source-scanner.js';

const BITS: Readonly<Record<RequestPart, Parts>> = { query: QUERY, headers: HEADERS, address: ADDRESS };
const partsByRoute = new WeakMap<Readers, Parts>();

function bitsOf(parts: readonly RequestPart[] = []): Parts {
  return parts.reduce((bits, part) => bits | BITS[part], 0);
}

/** What steps that run in this order could read after a wait. Behind a step that may wait, that is all that they read. */
export function partsReadLater(steps: readonly object[], hasWaited = false): Parts {
  let parts = 0;
  let mayBeLate = hasWaited;
  for (const step of steps) {
    const needs = Reflect.get(step, NEEDS) as Needs | undefined;
    parts |= needs ? bitsOf(needs.later) : partsReadBy(step);
    if (mayBeLate) parts |= bitsOf(needs?.atOnce);
    parts |= partsReadLater(needs?.calls ?? [], mayBeLate) | partsReadLater(needs?.callsLater ?? [], true);
    mayBeLate ||= !needs?.isPrompt;
  }
  return parts;
}

export function partsToCopy({ readers, server }: Exchange): Parts {
  if (readers === undefined) return EVERYTHING;
  let parts = partsByRoute.get(readers);
  if (parts === undefined) {
    parts = readers.hooks.reduce((bits, hook) => bits | partsReadByHook(hook), partsReadLater(readers.steps));
    partsByRoute.set(readers, parts);
  }
  // A trusted proxy names the client in headers.
  return parts & ADDRESS && server.resolveClient ? parts | HEADERS : parts;
}
