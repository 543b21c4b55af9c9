import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { messageOf } from '../../base/errors.js';
import { ANY, type JsonSchema } from './json-schema.js';

/**
 * `input` is what a client should send, and `output` what the schema gives. `raw input` differs from `input` where the
 * application's own code sees a value first, as under `z.preprocess`. Any value may be right there.
 */
export type Side = 'input' | 'raw input' | 'output';

export interface Conversion {
  readonly root: JsonSchema;
  /** Why the schema, or a part of it, has become "any". */
  readonly gap: string | undefined;
}

type LibraryOptions = (side: Side, noteGap: (what: string) => void) => Record<string, unknown>;

/** What the hooks below read of each library's own objects. */
interface ZodContext {
  readonly zodSchema: ZodSchema;
  readonly jsonSchema: Record<string, unknown>;
}
interface ZodSchema {
  readonly _zod: { def: { type: string; in?: ZodSchema; catchall?: unknown }; bag: { Class?: unknown } };
}
interface ValibotContext {
  readonly valibotSchema: { type: string; class?: unknown };
  readonly valibotAction: { type: string; kind: string };
  readonly errors?: readonly string[];
}
interface ArkTypeContext {
  readonly code: string;
  readonly base: JsonSchema;
  readonly proto?: unknown;
}

const fileSchema = (): JsonSchema => ({ type: 'string', format: 'binary' });
const isFileClass = (given: unknown): boolean => given === File || given === Blob;

const zod: LibraryOptions = (side, noteGap) => ({
  unrepresentable({ zodSchema: { _zod } }: ZodContext) {
    if (isFileClass(_zod.bag.Class)) return fileSchema();
    noteGap(_zod.def.type);
    return 'any';
  },
  override({ zodSchema, jsonSchema }: ZodContext) {
    const { def } = zodSchema._zod;
    // zod's own output has no unknown keys, but a response never passes through its schema, so it may have some.
    if (def.type === 'object' && !def.catchall) delete jsonSchema.additionalProperties;
    // zod means a frozen value by this word. OpenAPI means a field that clients must not send.
    if (def.type === 'readonly') delete jsonSchema.readOnly;
    if (side === 'raw input' && def.in?._zod.def.type === 'transform') {
      for (const keyword of Object.keys(jsonSchema)) delete jsonSchema[keyword];
    }
  },
});

const valibot: LibraryOptions = (side, noteGap) => ({
  errorMode: 'ignore',
  overrideSchema({ valibotSchema: { type, class: given }, errors }: ValibotContext) {
    if (type === 'file' || type === 'blob' || isFileClass(given)) return fileSchema();
    if (errors) noteGap(type);
    return undefined;
  },
  // The converter skips a transformation that it does not know, and would give the type from before it.
  overrideAction({ valibotAction: { type, kind }, errors }: ValibotContext) {
    if (side !== 'output' || kind !== 'transformation' || !errors || /^(brand|flavor|readonly)$/.test(type)) return;
    noteGap(type);
    return ANY;
  },
});

const arktype: LibraryOptions = (_, noteGap) => ({
  fallback({ code, base, proto }: ArkTypeContext) {
    if (isFileClass(proto)) return fileSchema();
    // A predicate only narrows a type that is described already.
    if (code !== 'predicate') noteGap(code);
    return base;
  },
});

/** Without these options, a library gives up on a whole schema for one date in it, and few know a file. */
const LIBRARY_OPTIONS = new Map(Object.entries({ zod, valibot, arktype }));

const CURES = new Map([
  ['valibot', 'wrap it in toStandardJsonSchema() from @valibot/to-json-schema'],
  ['zod', 'use "zod" 4.2 or later, and not "zod/mini"'],
]);

/** Asks a schema for its JSON Schema. It never throws: what cannot be described becomes "any". */
export function toJsonSchema(schema: StandardSchemaV1, side: Side): Conversion {
  const { vendor, jsonSchema } = schema['~standard'] as StandardSchemaV1.Props & Partial<StandardJSONSchemaV1.Props>;
  if (!jsonSchema) return { root: ANY, gap: CURES.get(vendor) ?? `${vendor} offers no Standard JSON Schema` };
  const gaps = new Set<string>();
  const libraryOptions = LIBRARY_OPTIONS.get(vendor)?.(side, (what) => gaps.add(`"${what}"`));
  try {
    const given = jsonSchema[side === 'output' ? 'output' : 'input']({ target: 'draft-2020-12', libraryOptions });
    // An example or a default may hold what JSON cannot. The copy throws here, and not when a document is sent.
    const root: JsonSchema = { ...JSON.parse(JSON.stringify(given)) };
    return { root, gap: gaps.size > 0 ? `JSON Schema has no form for ${[...gaps].join(', ')}` : undefined };
  } catch (error) {
    return { root: ANY, gap: messageOf(error).replace(/\.$/, '') };
  }
}
