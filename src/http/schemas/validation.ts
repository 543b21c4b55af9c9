import type { StandardSchemaV1 } from '@standard-schema/spec';
import { type Awaitable, andThen } from '../../base/async.js';
import { checkOptions, rule } from '../../base/options.js';
import { isForm } from '../body/form.js';
import type { Handler } from '../contracts.js';
import { type RoutedRequest, routed } from '../exchange/routed-request.js';
import type { Needs } from '../needs.js';
import { withNeeds } from '../needs.js';
import { HttpError } from '../response/http-error.js';
import { formObjectFor } from './form-object.js';

/** The option `validate`. Each part takes a Standard Schema, as zod, valibot and arktype make. */
export interface Schemas {
  /** It is given the JSON, or a form as an object, or `undefined` if there is no body. */
  readonly body?: StandardSchemaV1;
  /** It is given an object of strings. A name has a list if it is repeated, or if the schema allows only a list. */
  readonly query?: StandardSchemaV1;
  readonly params?: StandardSchemaV1;
}

/** What the schemas give, as `req.valid` has it. */
export type Valid<Given extends Schemas> = {
  readonly [Part in keyof Given]: Given[Part] extends StandardSchemaV1
    ? StandardSchemaV1.InferOutput<Given[Part]>
    : never;
};

type Part = keyof Schemas;

const PARTS: readonly Part[] = ['params', 'query', 'body'];
const MAX_ISSUES = 100;
const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i;

export const aSchema = rule(
  'a Standard Schema, such as z.object({ … })',
  (value) => typeof (value as StandardSchemaV1 | null)?.['~standard']?.validate === 'function',
);

function readBody(req: RoutedRequest, objectOf: (form: FormData) => object): Promise<unknown> {
  const type = req.firstHeader('content-type');
  if (JSON_TYPE.test(type)) return req.jsonForSchema();
  if (isForm(type)) return req.form().then(objectOf);
  return req.bytes().then((bytes) => {
    if (bytes.length > 0)
      throw new HttpError(415, 'The request body must be JSON or a form, and its Content-Type must say so');
  });
}

function describe(part: Part, { path = [], message }: StandardSchemaV1.Issue): object {
  const keys = Array.from(path, (segment) => (typeof segment === 'object' ? segment.key : segment));
  return { in: part, path: keys.map((key) => (typeof key === 'number' ? key : String(key))), detail: message };
}

/** RFC 9457. */
function refusal(errors: readonly object[]): HttpError {
  const problem = { type: 'about:blank', title: 'Unprocessable Content', status: 422, errors };
  return new HttpError(422, problem, { headers: { 'content-type': 'application/problem+json' } });
}

/** Puts the schemas in front of a handler. It stays synchronous unless there is a body, or a schema waits. */
export function validating(owner: string, schemas: Schemas, handler: Handler): Handler {
  checkOptions(`${owner}: validate`, schemas, { body: aSchema, query: aSchema, params: aSchema });
  const checks = PARTS.flatMap((part) => (schemas[part] ? [{ part, schema: schemas[part]['~standard'] }] : []));

  function checkAll(req: RoutedRequest, values: Record<Part, unknown>): ReturnType<Handler> {
    const valid: Partial<Record<Part, unknown>> = {};
    let errors: object[] | undefined;
    const checkFrom = (index: number): Awaitable<void> => {
      const check = checks[index];
      if (check === undefined) return undefined;
      return andThen(check.schema.validate(values[check.part]), (result) => {
        if (!result.issues) valid[check.part] = result.value;
        else
          errors = [
            ...(errors ?? []),
            ...Array.from(result.issues)
              .slice(0, MAX_ISSUES)
              .map((issue) => describe(check.part, issue)),
          ];
        return checkFrom(index + 1);
      });
    };
    return andThen(checkFrom(0), () => {
      if (errors) throw refusal(errors);
      req.valid = valid;
      return handler(req);
    });
  }

  const queryObject = schemas.query && formObjectFor(schemas.query);
  const bodyObject = schemas.body && formObjectFor(schemas.body);
  const needs: Needs = {
    atOnce: schemas.query && ['query'],
    later: schemas.body && ['headers'],
    callsLater: [handler],
  };
  return withNeeds<Handler>(needs, (given) => {
    const req = routed(given);
    const [params, query] = [schemas.params && { ...req.params }, queryObject?.(req.query)];
    return andThen(bodyObject && readBody(req, bodyObject), (body) => checkAll(req, { params, query, body }));
  });
}
