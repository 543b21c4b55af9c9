import fastifyStatic from '@fastify/static';
import Fastify from 'fastify';

const { port, root } = JSON.parse(process.argv[2]);
const app = Fastify({ logger: false });
// A response schema, as Fastify's docs advise, gives it a compiled serialiser.
const responding = (properties) => ({ response: { 200: { type: 'object', properties } } });

app.get('/json', { schema: responding({ message: { type: 'string' } }) }, (_, reply) => {
  reply.send({ message: 'Hello, World!' });
});
app.post('/echo', (request, reply) => {
  reply.send(request.body);
});
app.register(fastifyStatic, { root });
await app.listen({ host: '127.0.0.1', port });
