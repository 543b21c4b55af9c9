import { RequestParser } from '../../dist/engine/node/http1/parser.js';

/**
 * What Turnpike's parser makes of these pieces of text: the requests whose heads it accepts, and the status with which
 * it then refuses the rest, if it does. As a connection does, it stops after a request that is the last.
 */
export function parse(pieces, maxHeadBytes = 32_768) {
  const parser = new RequestParser(maxHeadBytes);
  const requests = [];
  const isOver = () => requests.at(-1)?.isLast && !parser.isInBody;
  function readSome() {
    if (parser.isInBody) {
      const piece = parser.readBody();
      requests.at(-1).body += piece?.toString('latin1') ?? '';
      requests.at(-1).isWhole = !parser.isInBody;
      return piece !== undefined || !parser.isInBody;
    }
    const head = parser.readHead();
    if (head === undefined) return false;
    const { method, authority, path, query, protocol, isLast, fieldCount } = head;
    const headers = Array.from({ length: fieldCount }, (_, index) => [head.nameAt(index), head.valueAt(index)]);
    return requests.push({
      method,
      authority,
      path,
      query,
      protocol,
      headers,
      isLast,
      body: '',
      isWhole: !parser.isInBody,
    });
  }
  try {
    for (const piece of pieces) {
      parser.push(Buffer.from(piece, 'latin1'));
      while (!isOver() && readSome());
    }
    return { requests };
  } catch (error) {
    if (error.status === undefined) throw error;
    return { requests, status: error.status };
  }
}
