// The application that `npm start` runs.
import { join } from 'node:path';
import { folder, REPO } from './files.js';
import { launch, serving } from './processes.js';

export const MAIN = join(REPO, 'dist/app/main.js');

/** Its environment: any port, and a user file that it has yet to create. */
export const bundledEnv = (env) => ({ PORT: '0', WORKERS: '1', USERS_FILE: join(folder(), 'users'), ...env });

export const startBundled = (env) => serving(launch(process.execPath, [MAIN], { env: bundledEnv(env) }));

/** The password that it printed when it created this user. */
export const passwordOf = ({ stdout }, name) => new RegExp(`^ +${name} +(\\S+)`, 'm').exec(stdout)[1];
