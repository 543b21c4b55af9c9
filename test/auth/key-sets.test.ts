import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { SignJWT } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createServer, json, jwtAuth } from '../../dist/index.js';
import { capture, times } from '../support/http.js';

const RSA = generateKeyPairSync('rsa', { modulusLength: 2048 });
const curve = (namedCurve = 'P-256') => generateKeyPairSync('ec', { namedCurve });
const jwkOf = ({ publicKey }, more) => ({ ...publicKey.export({ format: 'jwk' }), ...more });
const sign = (key, header, claims = {}) =>
  new SignJWT({ sub: 'pat', ...claims })
    .setExpirationTime('1d')
    .setProtectedHeader(header)
    .sign(key.privateKey ?? key);

function behind(options) {
  const server = createServer();
  const authenticator = jwtAuth(options);
  const results = [];
  server.get('/', { authenticator: (req) => results.at(results.push(authenticator(req)) - 1) }, (req) =>
    json(req.principal),
  );
  const status = async (token) =>
    (await server.inject({ url: '/', headers: { authorization: `Bearer ${await token}` } })).status;
  return Object.assign(status, { results });
}

/** A provider on loopback. `keys` can also be a function that answers in its own way. */
async function provider(keys) {
  const state = { keys, fetches: 0 };
  const server = createHttpServer((_, res) => {
    state.fetches++;
    if (typeof state.keys === 'function') state.keys(res);
    else res.end(JSON.stringify({ keys: state.keys }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void [vi.useRealTimers(), server.close().closeAllConnections()]);
  return Object.assign(state, { jwksUrl: `http://127.0.0.1:${server.address().port}/keys` });
}

const later = (ms) => vi.setSystemTime(Date.now() + ms);

test('tokens are checked as the large providers make them, and a cached one stays synchronous', async () => {
  const stderr = capture();
  const secret = randomBytes(32);
  const idp = await provider([
    jwkOf(RSA, { kid: 'enc', use: 'enc', alg: 'RSA-OAEP' }),
    jwkOf(RSA, { kid: 'no-alg', use: 'sig', x5t: 'x' }),
    jwkOf(RSA, { kid: 'pss', alg: 'PS384' }),
    { kty: 'oct', kid: 'published', k: secret.toString('base64url') },
    { kty: 'unheard-of' },
    null,
  ]);
  const status = behind({
    jwksUrl: idp.jwksUrl,
    rolesClaim: 'cognito:groups',
    verify: async (claims) => claims.client_id === 'app',
  });
  const claims = { client_id: 'app', 'cognito:groups': ['ADMIN'] };
  const token = await sign(RSA, { alg: 'RS256', kid: 'no-alg' }, claims);
  expect([
    await status(token),
    await status(token),
    await status(sign(RSA, { alg: 'PS384', kid: 'pss' }, claims)),
  ]).toEqual([200, 200, 200]);
  expect(status.results[1]).toMatchObject({ principal: { roles: ['ADMIN'] } });
  const refused = [
    await sign(RSA, { alg: 'RS256', kid: 'no-alg' }, { client_id: 'other' }),
    await sign(RSA, { alg: 'RS256', kid: 'no-alg' }, { ...claims, aud: 'api' }),
    await sign(RSA, { alg: 'RS256', kid: 'enc' }, claims),
    await sign(RSA, { alg: 'RS256', kid: 'pss' }, claims),
    await sign(secret, { alg: 'HS256', kid: 'published' }, claims),
  ];
  for (const one of refused) expect(await status(one)).toBe(401);
  expect(stderr()).toMatch(/refused: option "verify".*refused: it has an "aud".*refused: no key has/s);
  expect([refused.some((one) => stderr().includes(one.split('.')[2])), idp.fetches]).toEqual([false, 1]);
});

test('a rotation is followed, with one fetch in a cool-down, and a withdrawn key ends its tokens', async () => {
  capture();
  const [old, fresh] = [curve(), curve()];
  const idp = await provider([jwkOf(old, { kid: 'old' })]);
  const status = behind({ jwksUrl: idp.jwksUrl });
  const [oldToken, freshToken] = [
    await sign(old, { alg: 'ES256', kid: 'old' }),
    await sign(fresh, { alg: 'ES256', kid: 'fresh' }),
  ];
  expect(await status(oldToken)).toBe(200);
  idp.keys = [jwkOf(old, { kid: 'old' }), jwkOf(fresh, { kid: 'fresh' })];
  later(6000);
  expect(new Set(await times(50, (index) => status(sign(fresh, { alg: 'ES256', kid: `${index}` }))))).toEqual(
    new Set([401]),
  );
  expect([await status(freshToken), await status(oldToken), idp.fetches]).toEqual([200, 200, 2]);

  idp.keys = [jwkOf(fresh, { kid: 'fresh' })];
  later(601_000);
  await vi.waitUntil(async () => (await status(oldToken)) === 401, { timeout: 20_000 });
  expect(await status(freshToken)).toBe(200);
});

test('an idle worker looks at the keys again before it believes a new token', async () => {
  capture();
  const [old, fresh] = [curve(), curve()];
  const idp = await provider([jwkOf(old, { kid: 'old' }), jwkOf(old, { kid: 'old' })]);
  const status = behind({ jwksUrl: idp.jwksUrl });
  const signed = (jti) => sign(old, { alg: 'ES256', kid: 'old' }, { jti });
  expect(await status(signed('first'))).toBe(200);
  idp.keys = [jwkOf(fresh, { kid: 'fresh' })];
  later(601_000);
  expect(await status(signed('second'))).toBe(401);
});

test.each([
  ['fails', (res) => res.writeHead(500).end(), 'status is 500'],
  ['sends a page', (res) => res.end('{}'), 'not a key set'],
  ['redirects', (res) => res.writeHead(302, { location: '/keys' }).end(), 'status is 302'],
  ['hangs', (res) => res.write('{'), 'timeout'],
])(
  'while the provider %s, tokens get 503 at first, and later the last good keys',
  { tags: 'slow' },
  async (name, outage, cause) => {
    const stderr = capture();
    const key = curve();
    const idp = await provider(outage);
    const status = behind({ jwksUrl: idp.jwksUrl });
    const newToken = () => sign(key, { alg: 'ES256', kid: 'k' });
    expect([await status(newToken()), await status(newToken()), idp.fetches]).toEqual([503, 503, 1]);
    expect(stderr()).toContain(cause);
    idp.keys = [jwkOf(key, { kid: 'k' })];
    later(6000);
    expect(await status(newToken())).toBe(200);
    idp.keys = outage;
    later(601_000);
    expect(await status(newToken())).toBe(200);
    if (name !== 'hangs') await vi.waitUntil(() => stderr().includes('last good keys'), { timeout: 20_000 });
    expect(await status(newToken())).toBe(200);
  },
);

test('algorithms opens a whole family, and no key crosses into another', async () => {
  capture();
  const secret = randomBytes(64);
  const keys = {
    RS384: RSA,
    RS512: RSA,
    PS256: RSA,
    PS512: RSA,
    ES384: curve('P-384'),
    ES512: curve('P-521'),
    HS384: secret,
    HS512: secret,
  };
  for (const [alg, key] of Object.entries(keys)) {
    const given = key === secret ? { secret } : { key: jwkOf(key) };
    expect(await behind({ ...given, algorithms: [alg] })(sign(key, { alg })), alg).toBe(200);
    expect(await behind(given)(sign(key, { alg })), alg).toBe(alg.startsWith('ES') ? 200 : 401);
  }
  const pem = RSA.publicKey.export({ type: 'spki', format: 'pem' });
  expect(await behind({ key: pem, algorithms: ['RS256', 'HS256'] })(sign(Buffer.from(pem), { alg: 'HS256' }))).toBe(
    401,
  );
  expect(() => jwtAuth({ secret: randomBytes(32), algorithms: ['HS512'] })).toThrow('is for HS256');
  expect(() => jwtAuth({ jwksUrl: 'https://user:password@id.example/keys' })).toThrow('no password');
});
