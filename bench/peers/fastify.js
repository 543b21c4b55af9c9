import { setImmediate as nextTurn } from 'node:timers/promises';
import fastifyStatic from '@fastify/static';
import Fastify from 'fastify';
import { traceReader } from './active-trace.js';
import { rowFinder } from './database.js';
import { Order } from './order.js';

const { port, root, databasePort, readsTrace, isTraced } = JSON.parse(process.argv[2]);
const app = Fastify({ logger: false });
if (isTraced) await app.register(new (await import('@fastify/otel')).FastifyOtelInstrumentation().plugin());
// A response schema, as Fastify's docs advise, gives it a compiled serialiser.
const responding = (properties) => ({ response: { 200: { type: 'object', properties } } });

app.get('/json', { schema: responding({ message: { type: 'string' } }) }, (_, reply) => {
  reply.send({ message: 'Hello, World!' });
});
const [string, integer] = [{ type: 'string' }, { type: 'integer' }];
app.get('/async', { schema: responding({ message: string }) }, async () => ({ message: 'Hello, World!' }));
app.get('/await/:id', { schema: responding({ id: string, message: string }) }, async (request) => {
  await nextTurn();
  return { id: request.params.id, message: 'Hello, World!' };
});
const languageOf = (request) => request.headers['accept-language']?.split(',')[0];
app.get('/helper/:id', { schema: responding({ id: string, language: string }) }, async (request) => {
  await nextTurn();
  return { id: request.params.id, language: languageOf(request) };
});
const activeTrace = await traceReader(readsTrace);
app.get('/traced/:id', { schema: responding({ id: string, trace: string }) }, async (request) => {
  await nextTurn();
  return { id: request.params.id, trace: activeTrace() };
});
const findRow = await rowFinder(databasePort);
app.get('/rows/:id', { schema: responding({ id: integer, title: string }) }, (request) => findRow(request.params.id));
app.post('/echo', (request, reply) => {
  reply.send(request.body);
});
const validatorCompiler =
  ({ schema }) =>
  (body) => {
    const { data, error } = schema.safeParse(body);
    return error ? { error } : { value: data };
  };
app.post('/orders', { schema: { body: Order }, validatorCompiler }, (request, reply) => {
  reply.send(request.body);
});
app.register(fastifyStatic, { root });
await app.listen({ host: '127.0.0.1', port });
