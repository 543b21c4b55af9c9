// @module-tag once
import { createHmac, createSecretKey, generateKeyPairSync, sign } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { anyOf, basicAuth, issueToken, json, jwtAuth } from '../../dist/index.js';
import { basic, head, raw, serve } from '../support/http.js';
import { quickHash } from '../support/users.js';

const SECRET = 'a secret that is long enough for HS256';
const PAIRS = {
  RS256: generateKeyPairSync('rsa', { modulusLength: 2048 }),
  ES256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  EdDSA: generateKeyPairSync('ed25519'),
};
const pem = (key) => key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'pem' });
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const now = () => Math.floor(Date.now() / 1000);

/** Made without the library under test. */
function handMade(claims, { header = { alg: 'HS256' }, secret = SECRET, digest = 'sha256' } = {}) {
  const body = [header, { sub: 'pat', exp: now() + 60, ...claims }]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${body}.${createHmac(digest, secret).update(body).digest('base64url')}`;
}

const behind = (authenticator) =>
  serve((server) => {
    server.get('/', { authenticator }, (req) => json(req.principal));
    server.get('/admin', { authenticator, roles: ['ADMIN'] }, () => json(1));
  });

test('each algorithm works, with its key found by kid', async () => {
  const keys = {
    HS256: createSecretKey(Buffer.from(SECRET)),
    RS256: pem(PAIRS.RS256.publicKey),
    ES256: PAIRS.ES256.publicKey,
    EdDSA: Buffer.from(pem(PAIRS.EdDSA.publicKey)),
  };
  const { get, status } = await behind(jwtAuth({ keys, realm: 'shop' }));
  for (const kid of Object.keys(keys)) {
    const key = PAIRS[kid] ? pem(PAIRS[kid].privateKey) : keys.HS256;
    const token = await issueToken({ key, kid, subject: 'pat', roles: ['A'], claims: { plan: 'gold' } });
    expect(JSON.parse(Buffer.from(token.split('.')[0], 'base64url')).alg).toBe(kid);
    expect((await get('/', bearer(token))).json()).toMatchObject({
      name: 'pat',
      realm: 'shop',
      roles: ['A'],
      claims: { plan: 'gold' },
    });
    for (const other of [undefined, 'constructor', kid === 'RS256' ? 'ES256' : 'RS256']) {
      expect(await status('/', bearer(await issueToken({ key, kid: other, subject: 'pat' })))).toBe(401);
    }
  }
});

test('a token may call EdDSA by its newer name, Ed25519', async () => {
  const { publicKey, privateKey } = PAIRS.EdDSA;
  const body = handMade({}, { header: { alg: 'Ed25519' } }).replace(/\.[^.]*$/, '');
  const token = bearer(`${body}.${sign(null, Buffer.from(body), privateKey).toString('base64url')}`);
  const jwk = { ...publicKey.export({ format: 'jwk' }), alg: 'Ed25519' };
  const provider = await serve((server) => server.get('/', () => json({ keys: [jwk] })));
  for (const options of [{ key: publicKey }, { key: jwk, algorithms: ['EdDSA'] }, { jwksUrl: provider.url }])
    expect(await (await behind(jwtAuth(options))).status('/', token)).toBe(200);
  expect(await (await behind(jwtAuth({ key: PAIRS.ES256.publicKey }))).status('/', token)).toBe(401);
});

test('a token cannot choose its algorithm, or borrow the signature of a cached one', async () => {
  const publicPem = pem(PAIRS.RS256.publicKey);
  expect(
    await (await behind(jwtAuth({ key: publicPem }))).status('/', bearer(handMade({}, { secret: publicPem }))),
  ).toBe(401);
  const { status } = await behind(jwtAuth({ secret: SECRET, algorithms: ['HS256'] }));
  const good = handMade({});
  expect(await status('/', bearer(good))).toBe(200);
  for (const forged of [
    handMade({}, { header: { alg: 'none' } }).replace(/[^.]+$/, ''),
    handMade({}, { header: { alg: 'HS512' }, digest: 'sha512' }),
    handMade({}, { secret: `${SECRET}!` }),
    handMade({ roles: ['ADMIN'] }).replace(/[^.]+$/, good.split('.')[2]),
  ]) {
    expect(await status('/', bearer(forged))).toBe(401);
  }
});

test('the claims are checked', async () => {
  const { status } = await behind(jwtAuth({ secret: SECRET, issuer: 'us', audience: ['shop'] }));
  const usual = { iss: 'us', aud: ['other', 'shop'] };
  expect(await status('/', bearer(handMade(usual)))).toBe(200);
  for (const change of [
    { exp: now() - 1 },
    { exp: undefined },
    { nbf: now() + 30 },
    { iss: 'them' },
    { aud: 'other' },
    { aud: undefined },
    { sub: undefined },
    { sub: 7 },
  ]) {
    expect(await status('/', bearer(handMade({ ...usual, ...change }))), JSON.stringify(change)).toBe(401);
  }
  const lenient = await behind(jwtAuth({ secret: SECRET, clockToleranceSeconds: 60 }));
  expect(await lenient.status('/', bearer(handMade({ nbf: now() + 30 })))).toBe(200);
  expect(await lenient.status('/', bearer(handMade({ aud: 'someone else' })))).toBe(401);
});

test.each([
  ['scope', { scope: 'A B' }],
  ['realm_access.roles', { realm_access: { roles: ['A', 'B'] } }],
  ['https://id.example/roles', { 'https://id.example/roles': ['A', 7, 'B'] }],
])('roles come from the claim %s', async (rolesClaim, claims) => {
  const { get } = await behind(jwtAuth({ secret: SECRET, rolesClaim }));
  expect((await get('/', bearer(handMade({ roles: ['ADMIN'], ...claims })))).json().roles).toEqual(['A', 'B']);
});

test('the challenges are those of RFC 6750', async () => {
  const { get } = await behind(jwtAuth({ secret: SECRET, realm: 'shop' }));
  const token = handMade({});
  for (const [path, authorization, status, challenge] of [
    ['/', '', 401, /^Bearer realm="shop"$/],
    [`/?access_token=${token}`, `Token ${token}`, 401, /^Bearer realm="shop"$/],
    ['/', 'Bearer x.y', 401, /^Bearer realm="shop", error="invalid_token"/],
    ['/admin', `bEARER ${token}`, 403, /^Bearer realm="shop", error="insufficient_scope"$/],
  ]) {
    expect(await get(path, { authorization })).toMatchObject({
      status,
      headers: { 'www-authenticate': expect.stringMatching(challenge) },
    });
  }
});

test('a cached token is answered synchronously, and never outlives its exp', { tags: 'slow' }, async () => {
  const { get, status, port } = await behind(jwtAuth({ secret: SECRET }));
  const exp = now() + 5;
  const { authorization } = bearer(handMade({ exp }));
  expect(await status('/', { authorization })).toBe(200);
  const request = (...headers) => head('GET /', `Authorization: ${authorization}`, ...headers);
  expect((await raw(port, request() + request('Connection: close'))).match(/200 OK/g)).toHaveLength(2);
  await sleep(exp * 1000 - Date.now() + 5);
  expect((await get('/', { authorization })).headers['www-authenticate']).toContain('has expired');
});

test.each([
  [{ secret: 'short' }, /option "secret" is too short/],
  [{ key: '/etc/turnpike/keys/jwt-signing-key.pem' }, /not a readable public key/],
  [{ key: PAIRS.RS256.publicKey.export({ type: 'spki', format: 'der' }) }, /not a readable public key/],
  [{ secret: pem(PAIRS.RS256.publicKey) }, /not a PEM key/],
  [{ keys: { old: createSecretKey(Buffer.from('short')) } }, /the key "old" is too short/],
  [{ keys: { old: undefined } }, /the key "old" must be/],
  [{}, /"key" or "keys" is needed/],
  [{ key: '-----BEGIN PUBLIC KEY----- and then nothing useful' }, /not a readable public key/],
  [{ key: generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey }, /at least 2048 bits/],
  [{ secret: SECRET, algorithms: ['RS256'] }, /is for HS256/],
  [{ secret: SECRET, algorithms: ['none'] }, /option "algorithms"/],
])('bad keys are refused at start (%#)', (options, message) => expect(() => jwtAuth(options)).toThrow(message));

test('anyOf takes either, offers both challenges, and passes a failure on', async () => {
  const users = { find: () => ({ hash: quickHash('right'), roles: [] }) };
  const { get, status } = await behind(anyOf(basicAuth({ users, maxFailures: 1 }), jwtAuth({ secret: SECRET })));
  expect((await get('/')).headers['www-authenticate']).toBe(
    'Basic realm="Turnpike", charset="UTF-8", Bearer realm="Turnpike"',
  );
  const attempts = [basic('pat', 'right'), basic('pat', 'a'), basic('pat', 'b'), bearer(handMade({}))];
  const statuses = [];
  for (const headers of attempts) statuses.push(await status('/', headers));
  expect(statuses).toEqual([200, 401, 429, 200]);
});

test('a public key is refused as a secret in any form, and works as a key', async () => {
  for (const { publicKey, privateKey } of Object.values(PAIRS)) {
    const der = publicKey.export({ type: 'spki', format: 'der' });
    const jwk = JSON.stringify(publicKey.export({ format: 'jwk' }));
    const token = await issueToken({ key: privateKey, subject: 'pat' });
    for (const form of [der, der.toString('base64'), der.toString('hex'), jwk, btoa(pem(publicKey))]) {
      expect(() => jwtAuth({ secret: form })).toThrow('public key, which goes in option "key"');
      if (form !== der) expect(await (await behind(jwtAuth({ key: form }))).status('/', bearer(token))).toBe(200);
    }
    expect(() => jwtAuth({ secret: `{"keys":[${jwk}]}` })).toThrow('public key');
  }
});

test('a token has one spelling', async () => {
  const { status } = await behind(jwtAuth({ secret: SECRET }));
  const token = handMade({});
  // The last character of a 32-byte signature has two spare bits.
  const withSpareBit = token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
  expect(await status('/', bearer(token))).toBe(200);
  for (const other of [`${token}=`, `${token.slice(0, -5)} ${token.slice(-5)}`, withSpareBit]) {
    expect(await status('/', bearer(other)), other).toBe(401);
  }
});
