import type { StandardSchemaV1 } from '@standard-schema/spec';
import { toJsonSchema } from './convert.js';
import { alwaysSays, fieldsOf, type JsonSchema, otherFieldsOf, partsOf } from './json-schema.js';

type Fields = Iterable<[string, unknown]>;

/** A form cannot hold a null, so a type that allows one beside it counts too. */
function isOnly(wanted: string, schema: JsonSchema, root: JsonSchema): boolean {
  const typesOf = ({ type = 'any' }: JsonSchema): string[] => [type].flat();
  return (
    alwaysSays(schema, root, (part) => typesOf(part).every((type) => type === wanted || type === 'null')) &&
    partsOf(schema, root).some((part) => typesOf(part).includes(wanted))
  );
}

/** Gives the test of whether a field can only be a list. */
function listTestFor(schema: StandardSchemaV1): (name: string) => boolean {
  const { root } = toJsonSchema(schema, 'raw input');
  if (!isOnly('object', root, root)) return () => false;
  const areLists = (schemas: JsonSchema[]): boolean =>
    schemas.length > 0 && schemas.every((field) => isOnly('array', field, root));
  const named = new Map([...fieldsOf(root)].map(([name, schemas]) => [name, areLists(schemas)]));
  const others = areLists(otherFieldsOf(root));
  return (name) => named.get(name) ?? others;
}

/** For a file input that was left empty, a browser sends a file with no name and no bytes. */
function isLeftEmpty(value: unknown): boolean {
  return typeof value !== 'string' && value instanceof File && value.name === '' && value.size === 0;
}

/** Gives the function that turns a form or a query into the object that this schema checks. */
export function formObjectFor(schema: StandardSchemaV1): (fields: Fields) => object {
  let knownTest: ((name: string) => boolean) | undefined;
  return (fields) => {
    // This waits for the first form, since a lazy schema may name one that does not yet exist at registration.
    knownTest ??= listTestFor(schema);
    const isList = knownTest;
    const lists = new Map<string, unknown[]>();
    for (const [name, value] of fields) {
      if (!isLeftEmpty(value) && !lists.get(name)?.push(value)) lists.set(name, [value]);
    }
    // `fromEntries` makes even `__proto__` a plain property.
    return Object.fromEntries(
      [...lists].map(([name, list]) => [name, list.length > 1 || isList(name) ? list : list[0]]),
    );
  };
}
