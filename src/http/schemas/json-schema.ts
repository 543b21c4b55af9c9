/** A JSON Schema of draft 2020-12. Only the keywords that Turnpike reads are named. */
export interface JsonSchema {
  readonly $ref?: string;
  readonly type?: string | readonly string[];
  readonly allOf?: readonly JsonSchema[];
  readonly anyOf?: readonly JsonSchema[];
  readonly oneOf?: readonly JsonSchema[];
  readonly properties?: Readonly<Record<string, JsonSchema>>;
  readonly additionalProperties?: JsonSchema | boolean;
  readonly required?: readonly string[];
  readonly items?: JsonSchema | boolean;
  readonly [keyword: string]: unknown;
}

export const ANY: JsonSchema = Object.freeze({});

/** The keys that a reference such as `#/$defs/User` leads through (RFC 6901). */
export function keysOf(reference: string): string[] {
  const [, ...keys] = reference.split('/');
  return keys.map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
}

/** What a `$ref` names. One that leads outside its own schema is not followed, and stands for any value. */
export function targetOf(reference: string, root: JsonSchema): JsonSchema {
  if (!/^#(\/|$)/.test(reference)) return ANY;
  return keysOf(reference).reduce((outer, key) => (outer[key] as JsonSchema | undefined) ?? ANY, root);
}

/** The schemas that a value must pass as well as this one. */
function alsoRequired({ $ref, allOf = [] }: JsonSchema, root: JsonSchema): readonly JsonSchema[] {
  return $ref === undefined ? allOf : [targetOf($ref, root), ...allOf];
}

function choicesOf({ anyOf, oneOf }: JsonSchema): readonly JsonSchema[] {
  return anyOf ?? oneOf ?? [];
}

/** A schema, and all that speak of the same value by way of references, unions and intersections. */
export function partsOf(schema: JsonSchema, root: JsonSchema): JsonSchema[] {
  const parts = new Set([schema]);
  for (const part of parts) for (const next of [...alsoRequired(part, root), ...choicesOf(part)]) parts.add(next);
  return [...parts];
}

/** Whether a value must pass a part that `isSaid` accepts, whichever choice of a union it takes. */
export function alwaysSays(schema: JsonSchema, root: JsonSchema, isSaid: (part: JsonSchema) => boolean): boolean {
  function says(part: JsonSchema, outer: readonly JsonSchema[]): boolean {
    if (outer.includes(part)) return false;
    const innerSays = (inner: JsonSchema): boolean => says(inner, [...outer, part]);
    const choices = choicesOf(part);
    return isSaid(part) || alsoRequired(part, root).some(innerSays) || (choices.length > 0 && choices.every(innerSays));
  }
  return says(schema, []);
}

/** The fields that an object's schema names. A field has several schemas if several parts name it. */
export function fieldsOf(root: JsonSchema): Map<string, JsonSchema[]> {
  const fields = new Map<string, JsonSchema[]>();
  for (const [name, schema] of partsOf(root, root).flatMap(({ properties = {} }) => Object.entries(properties))) {
    fields.set(name, [...(fields.get(name) ?? []), schema]);
  }
  return fields;
}

/** The schemas for fields that are not named, as in a record. */
export function otherFieldsOf(root: JsonSchema): JsonSchema[] {
  return partsOf(root, root).flatMap<JsonSchema>(({ additionalProperties: others, patternProperties }) => {
    if (others === true || patternProperties) return ANY;
    return others || [];
  });
}
