import {
  adaptRequest,
  anyOf,
  attribute,
  basicAuth,
  createServer,
  fileHandler,
  HttpError,
  issueToken,
  json,
  jwtAuth,
  openUserFile,
  type Server,
  text,
} from '../index.js';
import type { AppSettings } from './settings.js';

const REALM = 'Turnpike';
const TOKEN_SECONDS = 3600;

const fullName = attribute<string>('fullName');

/** Reads `fName` and `lName`, in any letter case, into an attribute. */
const readFullName = adaptRequest((req) => {
  const query = new Map([...req.query].map(([key, value]) => [key.toLowerCase(), value]));
  const name = [query.get('fname'), query.get('lname')].filter(Boolean).join(' ');
  return name === '' ? req : req.with({ attributes: [fullName.of(name)] });
});

/** Lets a login come as `{ "username": …, "password": … }` too, and meet the same cache and throttle. */
const readJsonLogin = adaptRequest(async (req) => {
  if (req.headers.has('authorization') || (await req.bytes()).length === 0) return req;
  const { username, password } = (await req.json<Record<string, unknown> | null>()) ?? {};
  if (typeof username !== 'string' || typeof password !== 'string' || username.includes(':')) {
    throw new HttpError(400, 'Send Basic credentials, or JSON with "username" and "password"');
  }
  return req.with({ headers: { authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}` } });
});

export default async function createApp({ publicDir, usersFile, secretFile, jwtSecret }: AppSettings): Promise<Server> {
  const password = basicAuth({ realm: REALM, users: await openUserFile(usersFile) });
  const token = jwtAuth({ realm: REALM, secret: jwtSecret });
  const server = createServer();

  server.context('/', fileHandler(publicDir, { exclude: [secretFile] }));
  server.get('/app', { filters: [readFullName] }, (req) =>
    text(`Hello, ${req.get(fullName) ?? 'stranger'}`, 200, { 'X-Content-Type-Options': 'nosniff' }),
  );
  server.get('/api/ping', () => text('pong'));

  // A password only: a token that could buy the next one would never expire.
  server.post(
    '/api/login',
    { filters: [readJsonLogin], authenticator: password, bodyLimit: 16 * 1024 },
    async (req) => {
      const { name, roles } = req.principal;
      const issued = await issueToken({ secret: jwtSecret, subject: name, roles, expiresInSeconds: TOKEN_SECONDS });
      return json({ token: issued, expiresInSeconds: TOKEN_SECONDS }, 200, { 'Cache-Control': 'no-store' });
    },
  );

  const api = server.group('/api', { authenticator: anyOf(password, token) });
  api.get('/user/me', { roles: ['USER'] }, ({ principal: { name, roles } }) =>
    json({ message: `Hello, ${name}`, name, roles }),
  );
  api.get('/admin', { roles: ['ADMIN'] }, (req) =>
    json({ message: `Welcome to the admin area, ${req.principal.name}` }),
  );
  return server;
}
