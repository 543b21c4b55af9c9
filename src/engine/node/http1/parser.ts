import { MessageParser } from '../../../http/http1/message-parser.js';
import { Http1Head } from './head.js';

/** Turns bytes into HTTP/1 requests, and knows no sockets. `Http1Head` checks each head, and its base class the rest. */
export class RequestParser extends MessageParser {
  readHead(): Http1Head | undefined {
    const text = this.readHeadText();
    if (text === undefined) return undefined;
    const head = new Http1Head(text);
    this.expectBody(head.framing);
    return head;
  }

  override readBody(): Buffer | undefined {
    const piece = super.readBody();
    // A copy is aligned for typed arrays, and keeps neither the head nor the rest of the read alive.
    return piece?.byteOffset ? Buffer.from(piece) : piece;
  }
}
