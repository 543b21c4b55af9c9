import { aString, checkArgument, checkOptions, type Rules, required, rule } from '../base/options.js';
import { hostPatternOf } from '../http/request/hostname.js';
import { type ListedRoute, ROUTE_LIST } from '../http/route-list.js';
import { routesOfHost, serverAt } from './hosts.js';
import { Paths } from './paths.js';
import { Warnings } from './warnings.js';

/** What `createServer` gives. This folder may not import that type, and a group has no `listen`. */
export type AnyServer = { readonly listen: unknown };

/** What `openApi` and `apiDocs` say of the API as a whole. */
export type ApiInfo = {
  title: string;
  /** The version of your API. */
  version: string;
  /** Markdown. */
  description?: string;
  /** Describes the routes of this host, and not the server's own. */
  host?: string;
};

type Members = Record<string, unknown>;

/** An OpenAPI 3.1 document, as plain data. */
export type OpenApiDocument = {
  openapi: string;
  info: { title: string; version: string; description?: string };
  servers: { url: string }[];
  paths: Record<string, Record<string, Members>>;
  components: { schemas: Record<string, Members>; securitySchemes: Record<string, Members> };
};

const INFO_RULES: Rules<ApiInfo> = {
  title: required(aString),
  version: required(aString),
  description: aString,
  host: aString,
};

const aServer = rule('what createServer() gives', (value) => ROUTE_LIST in Object(value));

/** Checks the arguments of `openApi` or `apiDocs`, and gives the list to which the server adds its routes. */
export function checkedRoutes(owner: string, server: AnyServer, info: ApiInfo): readonly ListedRoute[] {
  checkArgument(owner, 'the first argument', server, aServer);
  checkOptions(owner, info, INFO_RULES);
  return Reflect.get(server, ROUTE_LIST);
}

/**
 * The OpenAPI 3.1 document for the routes that are registered by now, made from their options `validate` and `doc` and
 * from their authenticators. It is plain JSON data, and yours to change.
 *
 * @example await writeFile('openapi.json', JSON.stringify(openApi(server, { title: 'Shop', version: '1.0.0' })));
 */
export function openApi(server: AnyServer, info: ApiInfo): OpenApiDocument {
  const routes = checkedRoutes('openApi', server, info);
  const { title, version, description } = info;
  const host = info.host === undefined ? undefined : hostPatternOf('openApi', info.host);
  const shown = routesOfHost(routes, host).filter(({ doc }) => doc !== false);
  const warnings = new Warnings(server);
  const { items, components, security } = new Paths(shown, warnings);
  warnings.print();
  const document = {
    openapi: '3.1.0',
    info: { title, version, description },
    servers: [serverAt(host)],
    paths: items,
    components: {
      schemas: Object.fromEntries(components.schemas),
      securitySchemes: Object.fromEntries(security.schemes),
    },
  };
  // The copy drops the members that are undefined, and shares no object with a route or with another document.
  return JSON.parse(JSON.stringify(document));
}
