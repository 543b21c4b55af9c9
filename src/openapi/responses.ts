import type { StandardSchemaV1 } from '@standard-schema/spec';
import { isBodiless, reasonPhrase } from '../http/headers/status.js';
import type { ListedRoute } from '../http/route-list.js';
import type { JsonSchema } from '../http/schemas/json-schema.js';
import type { Components } from './components.js';

interface Outcome {
  readonly description: string;
  readonly content?: Record<string, { schema: JsonSchema }>;
}

const TEXT = { type: 'string' };
const PLAIN_TEXT = { 'text/plain': { schema: TEXT } };

const objectWith = (properties: Record<string, JsonSchema>): JsonSchema => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
});

/** The body of the 422 that `http/schemas/validation.ts` sends. */
const PROBLEM: JsonSchema = {
  $ref: '#/$defs/ValidationProblem',
  $defs: {
    ValidationProblem: objectWith({
      type: TEXT,
      title: TEXT,
      status: { type: 'integer', const: 422 },
      errors: {
        type: 'array',
        items: objectWith({
          in: { type: 'string', enum: ['params', 'query', 'body'] },
          path: { type: 'array', items: { type: ['string', 'integer'] } },
          detail: TEXT,
        }),
      },
    }),
  },
};

/** What Turnpike answers by itself, before the handler runs. */
function refusalsOf({ guards, validate = {} }: ListedRoute, components: Components): Record<string, Outcome> {
  const refusals: Record<string, Outcome> = {};
  if (guards.length > 0) refusals[401] = { description: 'A login is needed', content: PLAIN_TEXT };
  const roles = guards.flatMap(({ roleLists }) => roleLists.map((list) => list.join(' or ')));
  if (roles.length > 0)
    refusals[403] = { description: `A role is needed: ${roles.join(', and ')}`, content: PLAIN_TEXT };
  if (Object.values(validate).some(Boolean)) {
    const schema = components.adopt(PROBLEM, PROBLEM, 'ValidationProblem');
    refusals[422] = { description: 'The request is not valid', content: { 'application/problem+json': { schema } } };
  }
  return refusals;
}

export function responsesOf(
  route: ListedRoute,
  components: Components,
  describe: (schema: StandardSchemaV1, status: string) => JsonSchema,
): Record<string, Outcome> {
  const declared = Object.entries((route.doc || undefined)?.responses ?? {});
  const responses = refusalsOf(route, components);
  for (const [status, given] of declared) {
    const usual = responses[status] ?? { description: reasonPhrase(Number(status)) || status };
    if (typeof given === 'string') responses[status] = { ...usual, description: given };
    else if (isBodiless(Number(status))) responses[status] = usual;
    else {
      const content = { ...usual.content, 'application/json': { schema: describe(given, status) } };
      responses[status] = { ...usual, content };
    }
  }
  // Without this, a generated client would take the route for one that can only fail.
  if (declared.every(([status]) => Number(status) >= 400)) {
    responses['2XX'] = { description: 'Success', content: { '*/*': { schema: {} } } };
  }
  if (route.method !== 'HEAD') return responses;
  return Object.fromEntries(Object.entries(responses).map(([status, { description }]) => [status, { description }]));
}
