import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ignore, isThenable } from '../base/async.js';
import { alwaysSays, fieldsOf, type JsonSchema, otherFieldsOf, partsOf } from '../http/schemas/json-schema.js';
import { freeName } from './names.js';

/** One of a route's schemas, as JSON Schema. */
export interface Described {
  readonly root: JsonSchema;
  /** Gives the root, or a part of it, as the document can hold it. */
  adopt(schema: JsonSchema): JsonSchema;
}

const unionOf = (schemas: JsonSchema[]): JsonSchema => (schemas.length > 1 ? { anyOf: schemas } : (schemas[0] ?? {}));

function parameter(name: string, place: string, required: boolean, schema: JsonSchema): object {
  return { name, in: place, required, description: schema.description, schema };
}

/** @param names For each segment, the route's own name for it and the document's. */
export function pathParameters(names: readonly (readonly [string, string])[], params: Described | undefined): object[] {
  return names.map(([own, shown]) => {
    const schemas = params && fieldsOf(params.root).get(own);
    return parameter(shown, 'path', true, schemas ? params.adopt(unionOf(schemas)) : { type: 'string' });
  });
}

export function queryParameters({ root, adopt }: Described): object[] {
  const fields = fieldsOf(root);
  const named = [...fields].map(([name, schemas]) => {
    const isRequired = alwaysSays(root, root, ({ required }) => required?.includes(name) === true);
    return parameter(name, 'query', isRequired, adopt(unionOf(schemas)));
  });
  const others = otherFieldsOf(root);
  if (others.length === 0 && partsOf(root, root).some(({ type }) => type === 'object')) return named;
  // OpenAPI spreads an object over the query, so this name is never sent, and clients may choose their own.
  const anyNames = { type: 'object', additionalProperties: adopt(unionOf(others)) };
  return [...named, parameter(freeName('query', fields), 'query', false, anyNames)];
}

function hasFile(root: JsonSchema): boolean {
  const withItems = (part: JsonSchema): JsonSchema[] =>
    typeof part.items === 'object' ? partsOf(part.items, root) : [part];
  return [...fieldsOf(root).values(), otherFieldsOf(root)]
    .flat()
    .flatMap((field) => partsOf(field, root).flatMap(withItems))
    .some(({ format }) => format === 'binary');
}

/** JSON Schema cannot say that a whole value is optional, so the schema is tried on a missing body. */
function acceptsNothing(schema: StandardSchemaV1): boolean {
  try {
    const result = schema['~standard'].validate(undefined);
    if (!isThenable(result)) return !result.issues;
    result.then(ignore, ignore);
  } catch {
    // A request with no body would fail in the same way.
  }
  return false;
}

export function requestBody(schema: StandardSchemaV1, { root, adopt }: Described): object {
  const type = hasFile(root) ? 'multipart/form-data' : 'application/json';
  return { required: !acceptsNothing(schema), content: { [type]: { schema: adopt(root) } } };
}
