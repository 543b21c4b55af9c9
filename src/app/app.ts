import {
  type Authenticator,
  adaptRequest,
  anyOf,
  attribute,
  type BasicAuthenticator,
  basicAuth,
  createServer,
  fileHandler,
  HttpError,
  issueToken,
  json,
  jwtAuth,
  openUserFile,
  type Server,
  sessionAuth,
  text,
} from '../index.js';
import { addBoard } from './board.js';
import type { AppSettings } from './settings.js';

const REALM = 'Turnpike';
const TOKEN_SECONDS = 3600;
const LOGIN_BYTES = 16 * 1024;

const fullName = attribute<string>('fullName');

/** Reads `fName` and `lName`, in any letter case, into an attribute. */
const readFullName = adaptRequest((req) => {
  const query = new Map([...req.query].map(([key, value]) => [key.toLowerCase(), value]));
  const name = [query.get('fname'), query.get('lname')].filter(Boolean).join(' ');
  return name === '' ? req : req.with({ attributes: [fullName.of(name)] });
});

/** Lets a login come as `{ "username": …, "password": … }` too. A request with no password goes by its session. */
function passwordOrSession(basic: BasicAuthenticator, session: Authenticator): Authenticator {
  const withoutPassword = anyOf(basic, session);
  return async (req) => {
    if (req.headers.has('authorization')) return basic(req);
    if ((await req.bytes()).length === 0) return withoutPassword(req);
    const { username, password } = (await req.json<Record<string, unknown> | null>()) ?? {};
    if (typeof username !== 'string' || typeof password !== 'string' || username.includes(':')) {
      throw new HttpError(400, 'Send Basic credentials, or JSON with "username" and "password"');
    }
    return basic.check(req, { name: username, password });
  };
}

export default async function createApp({ publicDir, usersFile, secretFile, jwtSecret }: AppSettings): Promise<Server> {
  const users = await openUserFile(usersFile);
  const password = basicAuth({ realm: REALM, users });
  const token = jwtAuth({ realm: REALM, secret: jwtSecret });
  const session = sessionAuth({ realm: REALM, users, secret: jwtSecret });
  const server = createServer();

  server.context('/', fileHandler(publicDir, { exclude: [secretFile] }));
  server.get('/app', { filters: [readFullName] }, (req) =>
    text(`Hello, ${req.get(fullName) ?? 'stranger'}`, 200, { 'X-Content-Type-Options': 'nosniff' }),
  );
  server.get('/api/ping', () => text('pong'));

  // This takes no token, since a token that could buy the next one would never expire.
  const buyer = passwordOrSession(password, session);
  server.post('/api/login', { authenticator: buyer, bodyLimit: LOGIN_BYTES }, async (req) => {
    const { name, roles } = req.principal;
    const issued = await issueToken({ secret: jwtSecret, subject: name, roles, expiresInSeconds: TOKEN_SECONDS });
    return json({ token: issued, expiresInSeconds: TOKEN_SECONDS }, 200, { 'Cache-Control': 'no-store' });
  });

  const api = server.group('/api', { authenticator: anyOf(password, token, session) });
  api.get('/user/me', { roles: ['USER'] }, ({ principal: { name, roles } }) =>
    json({ message: `Hello, ${name}`, name, roles }),
  );
  api.get('/admin', { roles: ['ADMIN'] }, (req) =>
    json({ message: `Welcome to the admin area, ${req.principal.name}` }),
  );

  server.post('/login', { bodyLimit: LOGIN_BYTES }, async (req) => {
    const form = await req.form();
    return session.login(req, { name: String(form.get('name') ?? ''), password: String(form.get('password') ?? '') });
  });
  server.post('/logout', (req) => session.logout(req));
  addBoard(server, session);
  return server;
}
