import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { LIBRARY, run } from '../support/processes.js';

test('a task fails, and does not wait for ever, when no thread can start', async () => {
  const cwd = folder({
    'preload.cjs': "if (!require('node:worker_threads').isMainThread) throw new Error('not in a thread');",
    'main.mjs': `import { hashPassword } from '${LIBRARY}';
      for (const attempt of [1, 2]) await hashPassword('secret').catch(() => console.log('failed', attempt));`,
  });
  expect(await run(process.execPath, ['--require', join(cwd, 'preload.cjs'), 'main.mjs'], { cwd })).toMatchObject({
    code: 0,
    stdout: 'failed 1\nfailed 2\n',
    stderr: expect.stringContaining('not in a thread'),
  });
});
