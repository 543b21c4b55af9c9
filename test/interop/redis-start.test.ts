// Which Redis is taken at the start, and what is said of one that is not.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createServer } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { listen, times } from '../support/http.js';
import { allow, asUser, expectSharing, LOGOUTS_KEY, MANUAL_ACL, PASSWORD, startMachine } from '../support/machines.js';
import { freePort } from '../support/ports.js';
import { launch, turnpike } from '../support/processes.js';
import { startPrimaryAndReplica } from '../support/redis-groups.js';
import { startRedis, untilListening } from '../support/services.js';

async function complaintOf(url, env = {}) {
  const { code, stderr } = await turnpike([folder(), '-p', '0'], { env: { TURNPIKE_REDIS_URL: url, ...env } });
  expect([code, stderr.includes(PASSWORD)]).toEqual([2, false]);
  return stderr;
}

test('a Redis that cannot be used at the start is named, without its password', async () => {
  const [primary, replica] = await startPrimaryAndReplica();
  await primary.ask('SET', LOGOUTS_KEY, 'of another program');
  const withoutAuth = await startRedis('another', undefined, ['--rename-command', 'AUTH', '']);
  for (const [port, cause] of [
    [await freePort(), 'ECONNREFUSED'],
    [(await startRedis('another')).port, 'WRONGPASS'],
    [withoutAuth.port, "unknown command 'AUTH'"],
    [replica.port, 'it is a replica, and Turnpike needs the primary'],
    [primary.port, 'Choose another prefix'],
  ]) {
    const complaint = await complaintOf(`redis://:${PASSWORD}@127.0.0.1:${port}`);
    expect(complaint).toMatch(new RegExp(`Redis at redis://127.0.0.1:${port}: .*${cause}`));
  }
});

test('a bare % in the password is named', async () => {
  expect(await complaintOf(`redis://:50%off@127.0.0.1:${await freePort()}`)).toContain('must be written as %25');
});

test('a password may hold any character, if the URL escapes it', async () => {
  const redis = await startRedis(PASSWORD);
  const password = 'p@ss/é:%';
  await redis.ask('ACL', 'SETUSER', 'default', `>${password}`);
  const { server } = await listen(createServer({ redis: redis.url.replace(PASSWORD, encodeURIComponent(password)) }));
  server.subscribe('é');
  await expect.poll(() => redis.ask('PUBSUB', 'CHANNELS', '*topic*')).toEqual(['turnpike:0:topic:é']);
});

test('a Sentinel is refused as one', async () => {
  const [redis, port] = [await startRedis(PASSWORD), await freePort()];
  const config = `bind 127.0.0.1\nport ${port}\nsentinel monitor main 127.0.0.1 ${redis.port} 1\n`;
  await launch('redis-server', ['config', '--sentinel'], { cwd: folder({ config }) }).until(/\+monitor/);
  expect(await complaintOf(`redis://127.0.0.1:${port}`)).toContain('it is a Sentinel');
});

test("the manual's ACL is enough", async () => {
  const redis = await startRedis(PASSWORD);
  await allow(redis, ...MANUAL_ACL);
  const machines = await times(2, () => startMachine(asUser(redis, '/3')));
  await expectSharing(...machines);
  expect(machines.map(({ stderr }) => stderr)).toEqual(['', '']);
});

test('each needed command, key and channel that is denied stops the start, and is named', async () => {
  const redis = await startRedis(PASSWORD);
  const inScript = 'EVAL, with SET, GET, INCRBY and PTTL inside it';
  const commands = [
    'subscribe',
    'unsubscribe',
    'publish',
    'zadd',
    'zrangebyscore',
    'zremrangebyscore',
    'zremrangebyrank',
  ];
  for (const [rule, named] of [
    ...['eval', 'set', 'get', 'incrby', 'pttl'].map((name) => [`-${name}`, inScript]),
    ...commands.map((name) => [`-${name}`, name.toUpperCase()]),
    ['resetkeys', inScript],
    ['resetchannels', 'SUBSCRIBE'],
  ]) {
    await allow(redis, ...MANUAL_ACL, rule);
    await expect(createServer({ redis: asUser(redis).url }).listen({ port: 0 }), rule).rejects.toMatchObject({
      code: 'TURNPIKE_REDIS',
      message: expect.stringContaining(`it does not allow ${named}, which Turnpike needs`),
    });
  }
  const withoutEval = await startRedis(PASSWORD, undefined, ['--rename-command', 'EVAL', '']);
  expect(await complaintOf(withoutEval.url)).toContain('it does not allow EVAL');
});

test('TLS sends the host name, and trusts a private authority only when it is told to', async () => {
  const cwd = folder();
  const authority = makeCertificate(cwd, 'authority');
  const [port, tlsPort, otherPort] = [await freePort(), await freePort(), await freePort()];
  const startWithTls = (name, onPort) => {
    const { cert, key } = makeCertificate(cwd, name, { issuer: authority });
    const flags = ['--tls-port', onPort, '--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no'];
    return startRedis(PASSWORD, undefined, flags);
  };
  await Promise.all([startWithTls('localhost', tlsPort), startWithTls('elsewhere', otherPort)]);
  // Like a service that has many customers on one address, it closes a connection that names none.
  const config = `defaults
    timeout connect 5s
    timeout client 60s
    timeout server 60s
  listen redis
    bind 127.0.0.1:${port}
    tcp-request inspect-delay 5s
    tcp-request content accept if { req.ssl_sni localhost }
    tcp-request content reject
    server redis 127.0.0.1:${tlsPort}\n`;
  launch('haproxy', ['-db', '-f', join(folder({ config }), 'config')]);
  await untilListening(port);

  const env = { NODE_EXTRA_CA_CERTS: authority.cert };
  const urlOf = (address) => `rediss://:${PASSWORD}@${address}`;
  const byName = await startMachine({ url: urlOf(`localhost:${port}`) }, { env });
  const byAddress = await startMachine({ url: urlOf(`127.0.0.1:${tlsPort}`) }, { env });
  await expectSharing(byName, byAddress);
  expect(byName.stderr + byAddress.stderr).toBe('');
  expect(await complaintOf(urlOf(`127.0.0.1:${port}`), env)).toMatch(/before secure TLS|ECONNRESET/);
  expect(await complaintOf(urlOf(`localhost:${port}`))).toContain('certificate');
  expect(await complaintOf(urlOf(`localhost:${otherPort}`), env)).toContain('does not match');
});
