import type { Socket } from 'node:net';
import { NO_BYTES } from '../../../base/text.js';
import { isPlainEventStream, type Reply } from '../../../http/response/response.js';

/** A client that only closes its sending side does so within this time of sending its request. */
export const HALF_CLOSE_MS = 1000;
const PROBE_MS = 250;
/** No probe can be put into a stream, so a client that has closed its side counts as gone once the stream is this silent. */
const MAX_SILENCE_MS = 3000;

/**
 * A client that has left and one that has only closed its sending side look the same, until they are written to. The
 * first answers any bytes with a reset. So a `100 Continue` is sent while the handler works, and empty writes then
 * report the reset, at which the socket closes.
 *
 * @param sentReply Gives the response that is on its way, if one is.
 */
export function probeForDeparture(socket: Socket, writeContinue: () => void, sentReply: () => Reply | undefined): void {
  // TLS passes no empty write on, so there the client is asked a second time.
  const delays = 'encrypted' in socket ? [HALF_CLOSE_MS, 2 * HALF_CLOSE_MS] : [HALF_CLOSE_MS];
  const asking = delays.map((delayMs) => setTimeout(writeContinue, delayMs));
  let [bytesWritten, quietProbes] = [0, 0];
  const probe = (): void => {
    const reply = sentReply();
    const isIdle = socket.writable && socket.writableLength === 0;
    const isStreamSilent = isIdle && reply !== undefined && socket.bytesWritten === bytesWritten;
    [bytesWritten, quietProbes] = [socket.bytesWritten, isStreamSilent ? quietProbes + 1 : 0];
    // No EventSource closes only its sending side.
    if (quietProbes * PROBE_MS > MAX_SILENCE_MS || (reply && isPlainEventStream(reply))) socket.destroy();
    else if (isIdle) socket.write(NO_BYTES);
  };
  const probing = setInterval(probe, PROBE_MS);
  socket.setKeepAlive(true, HALF_CLOSE_MS).on('close', () => {
    asking.forEach(clearTimeout);
    clearInterval(probing);
  });
  probe();
}
