import type { Readable } from 'node:stream';
import { outputTo } from '../../base/output.js';

const MAX_LINE_BYTES = 1024 * 1024;
const NEWLINE = 0x0a;

/** uWebSockets.js announces each SNI name on stdout, where it would spoil a JSON log. */
function engineNotices(hostNames: readonly string[]): ReadonlySet<string> {
  const names = hostNames.length > 0 ? [...hostNames, ''] : [];
  return new Set(
    names.flatMap((name) =>
      ['finding', 'Browsed to SNI:', 'Cannot browse to SNI:'].map((words) => `${words} ${name.toLowerCase()}\n`),
    ),
  );
}

function without(notices: ReadonlySet<string>, lines: Buffer): Buffer | string {
  const mayHaveAny = notices.size > 0 && (lines.includes(' to SNI: ') || lines.includes('finding '));
  return mayHaveAny ? lines.toString().replace(/.*\n/g, (line) => (notices.has(line) ? '' : line)) : lines;
}

/** Passes a worker's output on in whole lines, so that those of different workers never interleave. */
export function relayLines(from: Readable, to: NodeJS.WritableStream, hostNames: readonly string[] = []): void {
  const notices = engineNotices(hostNames);
  const output = outputTo(to);
  let unfinished: Buffer = Buffer.alloc(0);
  from.on('data', (chunk: Buffer) => {
    const bytes = unfinished.length === 0 ? chunk : Buffer.concat([unfinished, chunk]);
    const end = bytes.length > MAX_LINE_BYTES ? bytes.length : bytes.lastIndexOf(NEWLINE) + 1;
    if (end > 0) output.write(without(notices, bytes.subarray(0, end)));
    unfinished = bytes.subarray(end);
  });
  from.on('close', () => {
    if (unfinished.length > 0) output.write(`${unfinished}\n`);
  });
}
