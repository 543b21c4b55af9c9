import { type JsonSchema, keysOf, targetOf } from '../http/schemas/json-schema.js';
import { freeName } from './names.js';

/** The keywords that hold schemas. Others, such as `default`, hold data, in which a `$ref` is no reference. */
const HOLDS_SCHEMAS =
  /^(allOf|anyOf|oneOf|not|if|then|else|items|prefixItems|contains|propertyNames|contentSchema|additionalProperties|unevaluated(Items|Properties))$/;
const HOLDS_SCHEMAS_BY_NAME = /^(properties|patternProperties|dependentSchemas)$/;
/** These make a schema a document of its own, in which a reference to `#/components` would lead nowhere. */
const STANDS_ALONE = /^(\$schema|\$id|id|\$defs|definitions)$/;
/** What zod and valibot call a recursive schema that the application has not named. */
const MADE_UP_NAME = /^(__schema)?\d+$/;

/** A copy of a schema, with each `$ref` in it replaced. */
function relinked(schema: JsonSchema, replace: (reference: string) => string): JsonSchema {
  const copyOf = (inner: unknown): unknown => {
    if (Array.isArray(inner)) return inner.map(copyOf);
    return typeof inner === 'object' && inner !== null ? relinked(inner as JsonSchema, replace) : inner;
  };
  const entries = Object.entries(schema).flatMap(([keyword, value]) => {
    if (STANDS_ALONE.test(keyword)) return [];
    if (keyword === '$ref') return [[keyword, replace(String(value))]];
    if (!HOLDS_SCHEMAS_BY_NAME.test(keyword)) return [[keyword, HOLDS_SCHEMAS.test(keyword) ? copyOf(value) : value]];
    const byName = Object.entries(value ?? {}).map(([name, inner]) => [name, copyOf(inner)]);
    return [[keyword, Object.fromEntries(byName)]];
  });
  return Object.fromEntries(entries);
}

function givenName(reference: string): string | undefined {
  const name = keysOf(reference).at(-1);
  return name && !MADE_UP_NAME.test(name) ? name : undefined;
}

/**
 * A text that is equal for equal schemas, from whichever route they come. It spells out all that the reference leads
 * to, and numbers the references in the order in which they are met, so that it ends for a recursive schema too.
 */
function fingerprint(reference: string, root: JsonSchema): string {
  const met = [reference];
  const numberOf = (next: string): string => String(met.includes(next) ? met.indexOf(next) : met.push(next) - 1);
  const spelled: unknown[] = [];
  for (const next of met) spelled.push(givenName(next), relinked(targetOf(next, root), numberOf));
  return JSON.stringify(spelled);
}

/** The document's `components.schemas`: every named or recursive schema, once. */
export class Components {
  readonly schemas = new Map<string, JsonSchema>();
  readonly #namesByFingerprint = new Map<string, string>();

  /**
   * Gives a schema as the document can hold it, and moves what it refers to into the components.
   *
   * @param root The schema that it is a part of, or itself.
   * @param spareName For a recursive schema that has no name.
   */
  adopt(schema: JsonSchema, root: JsonSchema, spareName: string): JsonSchema {
    const move = (reference: string): string => {
      const key = fingerprint(reference, root);
      let name = this.#namesByFingerprint.get(key);
      if (name === undefined) {
        name = freeName((givenName(reference) ?? spareName).replace(/[^\w.-]/g, '_'), this.schemas);
        // The name is taken first, since the schema may refer to itself.
        this.#namesByFingerprint.set(key, name);
        this.schemas.set(name, {}).set(name, relinked(targetOf(reference, root), move));
      }
      return `#/components/schemas/${name}`;
    };
    let isOwnTarget = false;
    const copy = relinked(schema, (reference) => {
      isOwnTarget ||= schema === root && reference === '#';
      return move(reference);
    });
    return isOwnTarget ? { $ref: move('#') } : copy;
  }
}
