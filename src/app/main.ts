// What `npm start` runs: prepares the secrets once, then starts the cluster.
import { startCluster } from '../index.js';
import { ensureSecret, ensureUsers } from './first-start.js';
import { type AppSettings, numberFromEnv, pathFromEnv } from './settings.js';

try {
  const port = numberFromEnv('PORT', 0, 65_535);
  const workers = numberFromEnv('WORKERS', 1, 1024);
  const publicDir = pathFromEnv('PUBLIC_DIR', 'public');
  const usersFile = pathFromEnv('USERS_FILE', 'users.htpasswd');
  const secretFile = `${usersFile}.jwt-secret`;
  const { HOST, JWT_SECRET } = process.env;
  if (JWT_SECRET && Buffer.byteLength(JWT_SECRET) < 32)
    throw new RangeError('JWT_SECRET is too short: it needs 32 bytes');

  await ensureUsers(usersFile);
  const data: AppSettings = { publicDir, usersFile, secretFile, jwtSecret: JWT_SECRET || ensureSecret(secretFile) };
  const app = new URL('./app.js', import.meta.url);
  const cluster = await startCluster(app, { host: HOST || undefined, port, workers, output: 'info', data });
  console.log(
    `Turnpike is running with ${cluster.workers} ${cluster.workers === 1 ? 'worker' : 'workers'} (pid ${process.pid})`,
  );
  console.log(`URL ${cluster.address.url}/\nEngine ${cluster.engine}`);
} catch (error) {
  console.error(`turnpike: ${(error as Error).message}`);
  process.exitCode = error instanceof RangeError ? 1 : 2;
}
