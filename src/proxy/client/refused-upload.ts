import type { Socket } from 'node:net';
import { codeOf } from '../../base/errors.js';

type WriteDone = (error?: Error | null) => void;

const prepared = new WeakSet<Socket>();

function forgiving(done: WriteDone): WriteDone {
  return (error) => done(codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET' ? null : error);
}

/**
 * An upstream may refuse an upload, with a 413 or a 401, and close without reading the rest. Node destroys a socket at
 * the first write that then fails, with the answer still unread. After this, only the reading side ends the socket.
 */
export function outlastRefusal(socket: Socket): void {
  if (prepared.has(socket)) return;
  prepared.add(socket);
  const { _write: write, _writev: writeMany } = socket;
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, forgiving(done));
  socket._writev = (chunks, done) => writeMany?.call(socket, chunks, forgiving(done));
}
