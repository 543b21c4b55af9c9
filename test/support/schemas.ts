import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { scope, type } from 'arktype';
import * as v from 'valibot';
import { z } from 'zod';
import { json } from '../../dist/index.js';

const zodTree = z.object({
  name: z.string(),
  get children() {
    return z.array(zodTree);
  },
});
const valibotTree = v.object({ name: v.string(), children: v.array(v.lazy(() => valibotTree)) });
const arkTree = scope({ tree: { name: 'string', children: 'tree[]' } }).export().tree;

const wrapped = (schemas) =>
  Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, toStandardJsonSchema(schema)]));

/** The same schemas in each library. */
export const LIBRARIES = {
  zod: {
    params: z.object({ id: z.string().regex(/^\d+$/).transform(Number) }),
    query: z.object({ q: z.string(), tags: z.array(z.string()).optional() }),
    tree: zodTree,
    forest: z.object({ trees: z.array(zodTree) }),
    upload: z.object({ tags: z.array(z.string()), photo: z.file().optional() }),
    event: z.object({ name: z.string().refine(Boolean), at: z.date() }),
  },
  valibot: wrapped({
    params: v.object({ id: v.pipe(v.string(), v.digits(), v.transform(Number)) }),
    query: v.object({ q: v.string(), tags: v.optional(v.array(v.string())) }),
    tree: valibotTree,
    forest: v.object({ trees: v.array(valibotTree) }),
    upload: v.object({ tags: v.array(v.string()), photo: v.optional(v.file()) }),
    event: v.object({ name: v.pipe(v.string(), v.check(Boolean)), at: v.date() }),
  }),
  arktype: {
    params: type({ id: 'string.integer.parse' }),
    query: type({ q: 'string', 'tags?': 'string[]' }),
    tree: arkTree,
    forest: type({ trees: arkTree.array() }),
    upload: type({ tags: 'string[]', 'photo?': 'File' }),
    event: type({ name: type('string').narrow((name) => name !== ''), at: 'Date' }),
  },
};

/** A small API on one library's schemas. */
export function addTreeRoutes(group, { params, query, tree, forest, upload }) {
  group.put('/trees/:id', { validate: { params, body: tree }, doc: { responses: { 200: tree } } }, (req) =>
    json(req.valid.body),
  );
  group.get('/trees', { validate: { query }, doc: { summary: 'Find trees', responses: { 200: forest } } }, (req) => {
    const { q, tags = [] } = req.valid.query;
    return json({ trees: [{ name: q, children: tags.map((name) => ({ name, children: [] })) }] });
  });
  group.post('/photos', { validate: { body: upload } }, (req) =>
    json({ tags: req.valid.body.tags, photo: req.valid.body.photo?.name ?? 'none' }),
  );
}
