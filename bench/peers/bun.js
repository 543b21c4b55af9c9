const { port, root } = JSON.parse(process.argv[2]);
const fileRoutes = ['1k.html', '100k.bin', '100m.bin'].map((name) => [
  `/${name}`,
  new Response(Bun.file(`${root}/${name}`)),
]);

Bun.serve({
  hostname: '127.0.0.1',
  port,
  development: false,
  routes: {
    '/json': () => Response.json({ message: 'Hello, World!' }),
    '/echo': { POST: async (request) => Response.json(await request.json()) },
    ...Object.fromEntries(fileRoutes),
  },
});
