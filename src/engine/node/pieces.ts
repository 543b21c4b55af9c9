import { BodySource } from '../../http/response/body-source.js';
import { ChunkReader } from '../../http/response/body-stream.js';
import type { Payload } from '../../http/response/response.js';
import { abandonBuffer, borrowBuffer, returnBuffer } from '../buffer-pool.js';

/** Node reports no progress within a write, so a slow client must be able to take this much within the send timeout. */
export const PIECE_BYTES = 128 * 1024;

/** Resolves with whether the socket took the bytes. If not, the exchange is over. */
type Write = (bytes: Uint8Array) => Promise<boolean>;
/** Takes a function that ends a read which could otherwise wait for ever. */
type OnStop = (interrupt: () => void) => void;

async function writeBytes(bytes: Uint8Array, write: Write): Promise<boolean> {
  for (let offset = 0; offset < bytes.length; offset += PIECE_BYTES) {
    if (!(await write(bytes.subarray(offset, offset + PIECE_BYTES)))) return false;
  }
  return true;
}

async function writeSource(source: BodySource, write: Write, onStop: OnStop): Promise<void> {
  const reader = source.open();
  const buffer = borrowBuffer();
  let isTaken = true;
  onStop(() => reader.interrupt?.());
  try {
    for (let position = 0; position < source.size && isTaken; ) {
      const length = await reader.read(buffer.subarray(0, source.size - position), position);
      position += length;
      isTaken = await writeBytes(buffer.subarray(0, length), write);
    }
  } finally {
    reader.close();
    if (isTaken) returnBuffer(buffer);
    else abandonBuffer(buffer);
  }
}

/** Writes any body piece by piece, and reads its source no faster than the client takes them. */
export async function writePieces(body: NonNullable<Payload>, write: Write, onStop: OnStop): Promise<void> {
  if (body instanceof BodySource) return writeSource(body, write, onStop);
  if (typeof body === 'string' || body instanceof Uint8Array) {
    await writeBytes(typeof body === 'string' ? Buffer.from(body) : body, write);
    return;
  }
  const reader = new ChunkReader(body);
  onStop(() => reader.cancel());
  for (let chunk = await reader.readInTurn(); chunk; chunk = await reader.readInTurn()) {
    if (!(await writeBytes(chunk, write))) return;
  }
}
