import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { folder, REPO } from '../support/files.js';
import { CLI, LIBRARY, launch, run, serving, startTurnpike, turnpike } from '../support/processes.js';

const stripsTypes = Boolean(process.features.typescript);
const ONE_WORKER = ['-w', '1', '-p', '0'];

test('under node --watch, only an edit restarts it', { tags: 'slow' }, async () => {
  const cwd = folder({
    'app.mjs': `await (await import('${LIBRARY}')).createServer().listen({ port: 0 }); console.log('up');`,
  });
  const app = launch(process.execPath, ['--watch', 'app.mjs'], { cwd });
  await app.until('up');
  await sleep(1500);
  expect(app.stdout).toBe('up\n');
  appendFileSync(join(cwd, 'app.mjs'), '\n');
  await app.until(/up.*up/s);
});

test('TypeScript that was compiled to CommonJS runs', async () => {
  const source = `Object.defineProperty(exports, '__esModule', { value: true });
    exports.default = import('${LIBRARY}').then((t) => t.createFileServer({ root: __dirname }));`;
  const app = await startTurnpike(['run', join(folder({ 'app.cjs': source }), 'app.cjs'), '-w', '1']);
  expect(await app.status('/app.cjs')).toBe(200);
});

test('TypeScript runs, or the error names the remedy, which works', async () => {
  const source = `import * as t from '${LIBRARY}'; enum Root { Here = '.' } export default t.createFileServer({ root: Root.Here });`;
  const app = join(folder({ 'app.ts': source, 'package.json': '{"type":"module"}' }), 'app.ts');
  const { code, stderr } = await turnpike(['run', app, ...ONE_WORKER]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(stripsTypes ? /--import tsx/ : /Node 24.*--import tsx/)]);
  const withTsx = await serving(
    launch(process.execPath, ['--import', 'tsx', CLI, 'run', app, ...ONE_WORKER], { cwd: REPO }),
  );
  expect(await withTsx.status('/package.json')).toBe(200);
});

test.each([
  ['cjs', 't.createServer()'],
  ['esm', 't.fileHandler(".")'],
  ['esm', 't.hashPassword("x")'],
  ['esm', 't.startCluster("app.js")'],
])('bundled as %s, %s says to keep the package external', async (format, call) => {
  const outfile = join(folder(), format === 'cjs' ? 'bundle.cjs' : 'bundle.mjs');
  const stdin = {
    contents: `import * as t from './dist/index.js'; Promise.resolve(${call}).then(t.createServer);`,
    resolveDir: REPO,
  };
  buildSync({ stdin, bundle: true, platform: 'node', format, outfile, logLevel: 'silent' });
  const { stderr } = await run(process.execPath, [outfile], { env: { NODE_PATH: '' } });
  expect(stderr).toMatch(/^TurnpikeError: .*--external:turnpike-server/m);
});
