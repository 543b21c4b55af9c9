import { lazyRequire } from '../../base/require.js';

// An `import` would run every getter of the module, and so load Node's WebSocket client.
const { STATUS_CODES } = lazyRequire('node:http') as typeof import('node:http');

export function reasonPhrase(status: number): string {
  return STATUS_CODES[status] ?? '';
}

/** RFC 9110 §6.4.1: these never have content, nor a length. */
export function isBodiless(status: number): boolean {
  return status === 101 || status === 204 || status === 304;
}

const statusLines = new Map<number, string>();

/** Such as `200 OK`. */
export function statusLine(status: number): string {
  let line = statusLines.get(status);
  if (line === undefined) {
    line = `${status} ${reasonPhrase(status)}`;
    statusLines.set(status, line);
  }
  return line;
}
