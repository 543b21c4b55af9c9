import { readdirSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lockForDraft } from '../../dist/auth/users/file-lock.js';
import { addUser } from '../../dist/auth/users/user-edits.js';
import { folder } from '../support/files.js';
import { times } from '../support/http.js';
import { quickHash } from '../support/users.js';

test('writers that race for a stale lock lose nobody, and its owner can no longer commit', async () => {
  await times(10, async () => {
    const root = folder();
    const [file, lock] = [join(root, 'users'), join(root, '.users.lock')];
    const stalled = await lockForDraft(file);
    await stalled.handle.writeFile('stale');
    utimesSync(join(lock, readdirSync(lock)[0]), 0, 0);
    await times(8, (index) => addUser(file, `user${index}`, quickHash('x'), []));
    expect(await stalled.commit()).toBe(false);
    await stalled.release();
    expect([readFileSync(file, 'utf8').match(/^user/gm).length, readdirSync(root)]).toEqual([8, ['users']]);
  });
});
