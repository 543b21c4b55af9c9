// The application that each worker runs for `turnpike DIR`.

import { createFileServer, type FileServerOptions } from '../file-server.js';
import type { Authenticator } from '../http/contracts.js';
import { createServer } from '../server/server.js';
import type { Server } from '../server/types.js';
import { fileHandler } from '../static/file-handler.js';

export interface FolderSettings {
  readonly files: FileServerOptions;
  /** The upstreams for each prefix. */
  readonly proxies?: Readonly<Record<string, readonly string[]>> | undefined;
  readonly usersFile: string | undefined;
  readonly realm: string | undefined;
  readonly servesChallenges: boolean;
}

async function loginFrom(usersFile: string, realm: string | undefined): Promise<Authenticator> {
  const { basicAuth, openUserFile } = await import('../index.js');
  return basicAuth({ realm, users: await openUserFile(usersFile) });
}

export default async function createFolderServer({
  files,
  proxies = {},
  usersFile,
  realm,
  servesChallenges,
}: FolderSettings): Promise<Server> {
  const authenticator = usersFile === undefined ? undefined : await loginFrom(usersFile, realm);
  // A proxy for the very prefix of the files takes their place.
  const server = (files.base ?? '/') in proxies ? createServer() : createFileServer({ ...files, authenticator });
  for (const [prefix, upstreams] of Object.entries(proxies)) {
    const { proxy } = await import('../index.js');
    server.context(prefix, { authenticator, roles: files.roles }, proxy(upstreams));
  }
  if (servesChallenges) {
    // A certificate authority has no login, and knows nothing of `--base`.
    const challenges = fileHandler(files.root, { listing: false });
    server.get('/.well-known/acme-challenge/:token', (req) =>
      /^[\w-]+$/.test(req.params.token) ? challenges(req) : null,
    );
  }
  return server;
}
