import { aFunction, anObject, checkArgument, rule } from '../base/options.js';
import type { Handler } from '../http/contracts.js';
import { docWithin, type Listing } from '../http/route-list.js';
import { type Schemas, validating } from '../http/schemas/validation.js';
import { SOCKET_RULES } from '../live/handshake.js';
import type { SocketOptions } from '../live/types.js';
import { parsePattern } from '../router/pattern.js';
import type { LiveSide } from './lifecycle/live-side.js';
import { type RouteTable, WEBSOCKET } from './routing/route-table.js';
import { narrow, type Scope } from './scope.js';
import type { Group, RouteOptions } from './types.js';

const aRoutePath = rule('a string that starts with "/"', (value) => typeof value === 'string' && value.startsWith('/'));

/** The API docs describe routes alone, so words on a context or a WebSocket would be lost. */
const UNDESCRIBED = { doc: rule('false or absent, since only routes are described', (value) => value === false) };

type OwnOptions = RouteOptions & { validate?: Schemas };

/**
 * @param prefix Has no final slash; the root's is empty.
 * @param listing Where the routes are recorded for `openApi`, and under which hosts.
 */
export function createGroup(table: RouteTable, live: LiveSide, prefix: string, scope: Scope, listing: Listing): Group {
  function registrar<Result>(
    name: string,
    add: (path: string, scope: Scope, handler: Handler, options: OwnOptions, owner: string) => Result,
    ownRules = {},
  ) {
    return (path: string, second: RouteOptions | Handler, third?: Handler): Result => {
      checkArgument(name, 'the path', path, aRoutePath);
      const owner = `${name}("${prefix}${path}")`;
      const [options, handler] = third === undefined ? [{}, second] : [second, third];
      checkArgument(owner, 'the last argument, the handler,', handler, aFunction);
      live.addSharedSettings();
      const ownScope = narrow(scope, options as RouteOptions, owner, { ...ownRules, validate: anObject });
      const { validate } = options as OwnOptions;
      return add(
        path,
        ownScope,
        validate ? validating(owner, validate, handler as Handler) : (handler as Handler),
        options as OwnOptions,
        owner,
      );
    };
  }

  // In a group, "/" names the prefix itself, with or without its final slash.
  const isOwnPrefix = (path: string): boolean => path === '/' && prefix !== '';

  const pathsFor = (path: string): [string, ...string[]] =>
    isOwnPrefix(path) ? [prefix, `${prefix}/`] : [prefix + path];

  function routesFor(method: string) {
    return registrar(method.toLowerCase(), (path, routeScope, handler, { validate, doc: ownDoc }, owner) => {
      const doc = docWithin(listing, ownDoc, 'route', owner);
      const paths = pathsFor(path);
      table.addRoute(method, paths, routeScope, handler);
      const { routes, hosts } = listing;
      routes.push({ method, path: paths[0], hosts, guards: routeScope.guards, validate, doc });
    });
  }

  function group(path: string, options: RouteOptions = {}): Group {
    checkArgument('group', 'the prefix', path, aRoutePath);
    parsePattern(prefix + path);
    const innerPrefix = (prefix + path).replace(/\/$/, '');
    const owner = `group("${prefix}${path}")`;
    const innerScope = narrow(scope, options, owner);
    const doc = docWithin(listing, options.doc, 'group', owner);
    table.addGroup(innerPrefix || '/', innerScope);
    return createGroup(table, live, innerPrefix, innerScope, { ...listing, doc });
  }

  // The overloads of `Group` only narrow the types that a handler sees.
  return {
    get: routesFor('GET'),
    head: routesFor('HEAD'),
    post: routesFor('POST'),
    put: routesFor('PUT'),
    patch: routesFor('PATCH'),
    delete: routesFor('DELETE'),
    options: routesFor('OPTIONS'),
    websocket: registrar(
      'websocket',
      (path, routeScope, accept, options) =>
        table.addRoute(WEBSOCKET, pathsFor(path), routeScope, live.handlerFor(accept, options as SocketOptions)),
      { ...SOCKET_RULES, ...UNDESCRIBED },
    ),
    context: registrar(
      'context',
      (path, contextScope, handler) =>
        table.addContext(isOwnPrefix(path) ? prefix : prefix + path, contextScope, handler),
      UNDESCRIBED,
    ),
    group,
  } as Group;
}
