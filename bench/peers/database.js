/** The same query for every server: one row by its key, prepared once, on a pool of ten connections. */
export async function rowFinder(port) {
  if (port === undefined) return undefined;
  const { default: pg } = await import('pg');
  const pool = new pg.Pool({ host: '127.0.0.1', port, user: 'postgres', max: 10 }).on('error', () => {});
  const text = 'select id, title from articles where id = $1';
  return async (id) => (await pool.query({ name: 'article', text, values: [id] })).rows[0];
}
