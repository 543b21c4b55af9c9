import { createHash } from 'node:crypto';
import { type Authenticator, HttpError, json, rateLimit, type Server } from '../index.js';

const MAX_NOTE_BYTES = 4096;
const MAX_UPLOAD_BYTES = 100 * 1024 * 1024;
const MAX_FILES = 20;

/** A board that every open tab shares, on whichever worker it is. It stores nothing: a tab shows what it has heard. */
export function addBoard(server: Server, session: Authenticator): void {
  const board = server.group('/board', {
    authenticator: session,
    filters: [rateLimit({ limit: 600, windowMs: 60_000 })],
  });
  const post = (by: string, content: object): void =>
    server.publish('board', JSON.stringify({ by, at: Date.now(), ...content }));

  board.get('/me', (req) => json({ name: req.principal.name }, 200, { 'Cache-Control': 'no-store' }));

  board.websocket('/live', { maxMessageBytes: MAX_NOTE_BYTES }, (req) => ({
    open: (socket) => socket.subscribe('board'),
    message: (_, note) => post(req.principal.name, { text: String(note) }),
  }));

  // Each file is measured as it streams in. To keep it, pipe `part.stream` to a file with a name of your own.
  board.post('/files', { bodyLimit: MAX_UPLOAD_BYTES, maxFormFields: MAX_FILES }, async (req) => {
    const files = [];
    for await (const part of req.parts()) {
      if (part.kind !== 'file') continue;
      const hash = createHash('sha256');
      let bytes = 0;
      for await (const chunk of part.stream as AsyncIterable<Buffer>) {
        hash.update(chunk);
        bytes += chunk.length;
      }
      files.push({ name: part.filename, bytes, sha256: hash.digest('hex') });
    }
    if (files.length === 0) throw new HttpError(400, 'Choose a file to upload');
    for (const file of files) post(req.principal.name, { file });
    return json(files, 201);
  });
}
