import {
  aBoolean,
  aFunction,
  aPath,
  aString,
  checkOptions,
  listOf,
  oneOf,
  type Rules,
  required,
} from './base/options.js';
import { accessLog } from './filters/access-log.js';
import { cors } from './filters/cors.js';
import { LOG_LEVELS, type LogLevel } from './filters/log-format.js';
import type { Authenticator } from './http/contracts.js';
import { createServer } from './server/server.js';
import type { Server } from './server/types.js';
import { fileHandler } from './static/file-handler.js';
import { FILE_HANDLER_RULES, type FileHandlerOptions } from './static/options.js';

/** The options of `createFileServer`. */
export interface FileServerOptions extends FileHandlerOptions {
  /** The folder to serve. */
  root: string | URL;
  /** The access log on stdout. `none` by default. */
  output?: LogLevel;
  /** The URL path under which the folder appears. `/` by default. */
  base?: string;
  /** Lets scripts of any site read the files. Off by default. */
  cors?: boolean;
  /** Guards the whole folder. None by default. */
  authenticator?: Authenticator;
  /** The principal needs any one of these. */
  roles?: readonly string[];
}

const FILE_SERVER_RULES: Rules<FileServerOptions> = {
  root: required(aPath),
  output: oneOf(...LOG_LEVELS),
  base: aString,
  cors: aBoolean,
  authenticator: aFunction,
  roles: listOf(aString),
  ...FILE_HANDLER_RULES,
};

/**
 * A server for one folder, as the `turnpike` command runs. More routes can be added to it.
 *
 * @example await createFileServer({ root: 'public', output: 'info' }).listen({ port: 8000 });
 */
export function createFileServer(options: FileServerOptions): Server {
  checkOptions('createFileServer', options, FILE_SERVER_RULES);
  const { root, output = 'none', base = '/', cors: isShared, authenticator, roles, ...fileOptions } = options;
  const server = createServer();
  if (output !== 'none') server.filter(accessLog({ level: output }));
  if (isShared)
    server.filter(cors({ methods: ['GET', 'HEAD'], exposeHeaders: ['ETag', 'Content-Range', 'Accept-Ranges'] }));
  // Without its final slash the prefix takes `/base` too, which is then redirected.
  const prefix = `/${base.replace(/^\/|\/$/g, '')}`;
  server.context(prefix, { authenticator, roles }, fileHandler(root, fileOptions));
  return server;
}
