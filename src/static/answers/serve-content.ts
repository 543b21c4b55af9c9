import { randomUUID } from 'node:crypto';
import type { RoutedRequest } from '../../http/exchange/routed-request.js';
import { statusReply } from '../../http/response/respond.js';
import { type Payload, Reply, ResponseHead } from '../../http/response/response.js';
import { FileBody, type Span } from '../disk/file-body.js';
import { isRangeStillValid, preconditionStatus } from './preconditions.js';
import { parseRanges } from './ranges.js';
import type { Representation } from './representation.js';

function assemble({ content }: Representation, parts: readonly (Span | Uint8Array)[]): Payload {
  if (!(content instanceof Uint8Array)) return new FileBody(content, parts);
  const pieces = parts.map((part) => (part instanceof Uint8Array ? part : content.subarray(part.start, part.end)));
  return pieces.length === 1 ? (pieces[0] as Uint8Array) : Buffer.concat(pieces);
}

/** RFC 9110 §15.3.7. */
function partial(representation: Representation, { headers }: Reply, spans: readonly Span[]): Reply {
  const rangeOf = ({ start, end }: Span): string => `bytes ${start}-${end - 1}/${representation.size}`;
  if (spans.length === 1) {
    const head = new ResponseHead(206, headers.with({ 'content-range': rangeOf(spans[0] as Span) }));
    return new Reply(head, assemble(representation, spans));
  }
  const boundary = randomUUID();
  const partHead = (span: Span, index: number): Buffer =>
    Buffer.from(
      `${index === 0 ? '' : '\r\n'}--${boundary}\r\n` +
        `Content-Type: ${headers.get('content-type')}\r\nContent-Range: ${rangeOf(span)}\r\n\r\n`,
    );
  const parts = [
    ...spans.flatMap((span, index) => [partHead(span, index), span]),
    Buffer.from(`\r\n--${boundary}--\r\n`),
  ];
  const head = new ResponseHead(206, headers.with({ 'content-type': `multipart/byteranges; boundary=${boundary}` }));
  return new Reply(head, assemble(representation, parts));
}

/** Answers for content that has been found: preconditions first, then the range, which is empty if there is none. */
export function serveContent(req: RoutedRequest, representation: Representation, range: string): Reply {
  const isGuarded = req.principal !== undefined;
  const status = preconditionStatus(req, representation);
  if (status === 304) return representation.notModified(isGuarded);
  const whole = representation.whole(isGuarded);
  if (status === 412) return statusReply(412, { vary: whole.headers.get('vary') });
  if (range === '' || !isRangeStillValid(req, representation)) return whole;

  const spans = parseRanges(range, representation.size);
  if (spans === undefined) return whole;
  if (spans.length > 0) return partial(representation, whole, spans);
  return statusReply(416, { 'content-range': `bytes */${representation.size}`, vary: whole.headers.get('vary') });
}
