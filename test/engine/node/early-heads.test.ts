// uWebSockets.js cannot send a head without a first byte of the body.
import { PassThrough, Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { fetchHandler } from '../../../dist/index.js';
import { read, serve } from '../../support/http.js';

test.each([{}, { 'content-length': '4' }])(
  'a web Response sends its head while its body is silent (%o)',
  async (headers) => {
    const sources = { '/plain': new PassThrough(), '/mounted': new PassThrough() };
    const answer = (path) => new Response(Readable.toWeb(sources[path]), { status: 201, headers });
    const { open } = await serve((server) => {
      server.filter(async (_, next) => (await next()).with({ headers: { filtered: 'yes' } }));
      server.get('/plain', () => answer('/plain'));
      server.get(
        '/mounted',
        fetchHandler(() => answer('/mounted')),
      );
    });
    for (const [path, source] of Object.entries(sources)) {
      const response = await open(path);
      source.end('late');
      expect(await read(response)).toMatchObject({ status: 201, text: 'late' });
    }
  },
);
