import type { Readable } from 'node:stream';
import { outputTo } from '../base/output.js';

const MAX_LINE_BYTES = 1024 * 1024;
const NEWLINE = 0x0a;
/** The engine announces each SNI name on stdout, where it would spoil a JSON log. */
const ENGINE_NOTICE = /^(finding [\w.*-]*|(Browsed|Cannot browse) to SNI: .*)\n/gm;

function withoutEngineNotices(lines: Buffer): Buffer | string {
  return lines.includes(' to SNI: ') || lines.includes('finding ')
    ? lines.toString().replace(ENGINE_NOTICE, '')
    : lines;
}

/** Passes a worker's output on in whole lines, so that those of different workers never interleave. */
export function relayLines(from: Readable, to: NodeJS.WritableStream): void {
  const output = outputTo(to);
  let unfinished: Buffer = Buffer.alloc(0);
  from.on('data', (chunk: Buffer) => {
    const bytes = unfinished.length === 0 ? chunk : Buffer.concat([unfinished, chunk]);
    const end = bytes.length > MAX_LINE_BYTES ? bytes.length : bytes.lastIndexOf(NEWLINE) + 1;
    if (end > 0) output.write(withoutEngineNotices(bytes.subarray(0, end)));
    unfinished = bytes.subarray(end);
  });
  from.on('close', () => {
    if (unfinished.length > 0) output.write(`${unfinished}\n`);
  });
}
