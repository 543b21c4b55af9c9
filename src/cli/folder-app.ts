// The application that each worker runs for `turnpike DIR`.
import { createFileServer, type FileServerOptions } from '../file-server.js';
import type { Server } from '../server/types.js';

export interface FolderSettings {
  readonly files: FileServerOptions;
  readonly usersFile: string | undefined;
  readonly realm: string | undefined;
}

export default async function createFolderServer({ files, usersFile, realm }: FolderSettings): Promise<Server> {
  if (usersFile === undefined) return createFileServer(files);
  const { basicAuth, openUserFile } = await import('../index.js');
  return createFileServer({ ...files, authenticator: basicAuth({ realm, users: await openUserFile(usersFile) }) });
}
