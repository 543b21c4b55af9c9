/// <reference types="node" preserve="true" />

export type { AcmeOptions } from './acme/options.js';
export { anyOf } from './auth/any-of.js';
export { type BasicAuthenticator, type BasicAuthOptions, basicAuth } from './auth/basic/basic-auth.js';
export { type IssueTokenOptions, issueToken } from './auth/jwt/issue-token.js';
export { jwtAuth } from './auth/jwt/jwt-auth.js';
export type { JwtAuthOptions } from './auth/jwt/options.js';
export { type SessionAuthenticator, type SessionAuthOptions, sessionAuth } from './auth/sessions/session-auth.js';
export type { LoginOptions } from './auth/users/accounts.js';
export { openUserFile, type UserFile } from './auth/users/user-file.js';
export type { UserRecord, UserRepository } from './auth/users/user-repository.js';
export { TurnpikeError, type TurnpikeErrorCode } from './base/errors.js';
export { debugLog, type Logger, log } from './base/log.js';
export type { ClusterOptions } from './cluster/options.js';
export { type Cluster, startCluster } from './cluster/primary/start-cluster.js';
export type { Address } from './engine/port.js';
export type { TlsOptions } from './engine/tls.js';
export { createFileServer, type FileServerOptions } from './file-server.js';
export { type AccessLogOptions, accessLog } from './filters/access-log.js';
export { adaptRequest, afterHandler, beforeHandler } from './filters/adapters.js';
export { type CompressOptions, compress } from './filters/compress.js';
export { type CorsOptions, cors } from './filters/cors.js';
export { type RateLimitOptions, rateLimit } from './filters/rate-limit.js';
export type { FormPart } from './http/body/multipart.js';
export type { Authenticator, AuthResult, Filter, Handler, Next } from './http/contracts.js';
export { fetchHandler } from './http/fetch/fetch-handler.js';
export { fixed, handleOrElse } from './http/handlers.js';
export type { Cookie } from './http/headers/cookies.js';
export type { HeaderValues, HttpHeaders } from './http/headers/headers.js';
export { type Attribute, attribute } from './http/request/attribute.js';
export type { HttpRequest, Principal, RequestLog } from './http/request/request.js';
export { HttpError } from './http/response/http-error.js';
export { html, json, redirect, respond, text } from './http/response/respond.js';
export type { HttpResponse } from './http/response/response.js';
export type { RouteDoc } from './http/route-list.js';
export { events } from './live/events.js';
export type { ServerEvent, Socket, SocketHandlers, SocketOptions } from './live/types.js';
export { apiDocs } from './openapi/api-docs.js';
export { type ApiInfo, type OpenApiDocument, openApi } from './openapi/open-api.js';
export { type ProxyOptions, proxy } from './proxy/proxy.js';
export { inThread } from './server/in-thread/in-thread.js';
export { createServer } from './server/server.js';
export type {
  Context,
  Group,
  InjectedResponse,
  InjectedStream,
  InjectOptions,
  ListenOptions,
  RouteOptions,
  Server,
  ServerOptions,
} from './server/types.js';
export { fileHandler } from './static/file-handler.js';
export type { FileHandlerOptions } from './static/options.js';
export { hashPassword, verifyPassword } from './threads/passwords.js';
