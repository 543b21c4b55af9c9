import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { ListedRoute, RouteDoc } from '../http/route-list.js';
import { type Side, toJsonSchema } from '../http/schemas/convert.js';
import { Components } from './components.js';
import { type Described, pathParameters, queryParameters, requestBody } from './inputs.js';
import { capitalised, freeName, operationName } from './names.js';
import { responsesOf } from './responses.js';
import { Security } from './security.js';
import type { Warnings } from './warnings.js';

const PARAMETER = /(?<=\/):([^/]+)/g;

const namesIn = (path: string): string[] => Array.from(path.matchAll(PARAMETER), ([, name]) => name as string);
const templateOf = (path: string): string => encodeURI(path).replaceAll('#', '%23').replace(PARAMETER, '{$1}');
const docOf = ({ doc }: ListedRoute): RouteDoc => doc || {};

/** The document's `paths`, and the components that they refer to. */
export class Paths {
  readonly items: Record<string, Record<string, object>> = {};
  readonly components = new Components();
  readonly security = new Security();
  readonly #warnings: Warnings;
  /** OpenAPI forbids `/users/{id}` beside `/users/{name}`, so the first path of each shape stands for the others. */
  readonly #firstOfShape = new Map<string, string>();
  readonly #takenIds: Set<string>;
  /** The ids that the application chose, until a route has each. A made-up id never takes one of them. */
  readonly #reservedIds: Set<string>;

  constructor(routes: readonly ListedRoute[], warnings: Warnings) {
    this.#warnings = warnings;
    this.#reservedIds = new Set(routes.flatMap((route) => docOf(route).operationId ?? []));
    this.#takenIds = new Set(this.#reservedIds);
    for (const route of routes) this.#add(route);
  }

  #add(route: ListedRoute): void {
    const shape = route.path.replace(PARAMETER, ':');
    const shownPath = this.#firstOfShape.get(shape) ?? route.path;
    this.#firstOfShape.set(shape, shownPath);
    const template = templateOf(shownPath);
    const operation = this.#operation(route, namesIn(shownPath));
    this.items[template] = { ...this.items[template], [route.method.toLowerCase()]: operation };
  }

  #operation(route: ListedRoute, shownNames: readonly string[]): object {
    const { summary, description, tags } = docOf(route);
    const { params, query, body } = route.validate ?? {};
    const operationId = this.#idFor(route);
    const describe = (schema: StandardSchemaV1, part: string, side: Side = 'input'): Described => {
      const { root, gap } = toJsonSchema(schema, side);
      if (gap) this.#warnings.add(schema, `${route.method} ${route.path} (${part})`, `"any" is shown; ${gap}`);
      const spareName = capitalised(operationId) + capitalised(part).replace(' ', '');
      return { root, adopt: (inner) => this.components.adopt(inner, root, spareName) };
    };
    const names = namesIn(route.path).map((name, index) => [name, shownNames[index] ?? name] as const);
    const parameters = [
      ...pathParameters(names, params && describe(params, 'params')),
      ...(query ? queryParameters(describe(query, 'query')) : []),
    ];
    return {
      operationId,
      summary,
      description,
      tags,
      security: this.security.requirementsOf(route.guards),
      parameters: parameters.length > 0 ? parameters : undefined,
      requestBody: body && requestBody(body, describe(body, 'body')),
      responses: responsesOf(route, this.components, (schema, status) => {
        const { root, adopt } = describe(schema, `response ${status}`, 'output');
        return adopt(root);
      }),
    };
  }

  #idFor(route: ListedRoute): string {
    const { method, path } = route;
    const chosen = docOf(route).operationId;
    if (chosen !== undefined && this.#reservedIds.delete(chosen)) return chosen;
    const id = freeName(chosen ?? operationName(method, path), this.#takenIds);
    this.#takenIds.add(id);
    if (chosen)
      this.#warnings.add(route, `${method} ${path}`, `the operationId "${chosen}" is taken; "${id}" is shown`);
    return id;
  }
}
