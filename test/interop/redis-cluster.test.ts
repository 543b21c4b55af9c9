// A URL that names one node of a Redis Cluster.
import { expect, test } from 'vitest';
import { slotOf } from '../../dist/bus/redis/slots.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { times } from '../support/http.js';
import { allow, asUser, expectSharing, LOGOUTS_KEY, MANUAL_ACL, PASSWORD, startMachine } from '../support/machines.js';
import { freePort } from '../support/ports.js';
import { holderOf, startRedisCluster, untilReplicating } from '../support/redis-groups.js';

const NAMES = Array.from({ length: 12 }, (_, index) => `client${index}`);

/** A limit holds for enough clients that every node counts some. */
async function expectLimits(one, two) {
  const passed = (name) => one.passed(30, name).then(async (count) => count + (await two.passed(25, name)));
  for (const name of NAMES) expect(await passed(name)).toBe(50);
}

test("machines on different nodes share everything under the manual's ACL, also while a slot is moved", async () => {
  const nodes = await startRedisCluster();
  const { slot, holder } = await holderOf(nodes, LOGOUTS_KEY);
  const [target, third] = nodes.filter((node) => node !== holder);
  for (const node of nodes) await allow(node, ...MANUAL_ACL);
  const [one, two] = await Promise.all([target, third].map((node) => startMachine(asUser(node))));
  await expectSharing(one, two);
  await expectLimits(one, two);
  for (const node of nodes) expect(await node.ask('KEYS', '*count:50/*')).not.toEqual([]);
  for (const key of ['plain', 'é{tag}x{y}', 'a{}b{c}', 'a{{b}}', 'open{', '}{x}'])
    expect(slotOf(['ZADD', key])).toBe(await holder.ask('CLUSTER', 'KEYSLOT', key));

  await target.ask('CLUSTER', 'SETSLOT', slot, 'IMPORTING', holder.id);
  await holder.ask('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
  await holder.ask('MIGRATE', '127.0.0.1', target.port, LOGOUTS_KEY, 0, 20_000, 'AUTH', PASSWORD);
  const ended = await one.endSessions(3);
  expect(await (await startMachine(third)).accepted(ended)).toBe(0);
  for (const node of [target, holder, third]) await node.ask('CLUSTER', 'SETSLOT', slot, 'NODE', target.id);
  await two.endSessions(1);
  await expect.poll(() => target.ask('ZCARD', LOGOUTS_KEY)).toBe(6);
  expect(one.stderr + two.stderr).not.toMatch(/refused|Lost/);
});

test("a node's death is outlived, by a machine whose URL names it and by one whose keys it held", async () => {
  const nodes = await startRedisCluster({ spares: 1 });
  const { holder } = await holderOf(nodes, LOGOUTS_KEY);
  const spare = nodes[3];
  await spare.ask('CLUSTER', 'REPLICATE', holder.id);
  await untilReplicating(spare);
  const [orphan, other] = await Promise.all(
    [holder, nodes.find((node) => node !== holder)].map((node) => startMachine(node)),
  );
  holder.child.kill('SIGKILL');
  const ended = await other.endSessions(3);
  await other.until(/UNREACHABLE/);
  await spare.ask('CLUSTER', 'FAILOVER', 'TAKEOVER');

  await Promise.all([orphan.untilLogged('Redis is back'), other.untilLogged('Redis takes commands again')]);
  await expect.poll(() => spare.ask('ZCARD', LOGOUTS_KEY)).toBe(3);
  for (const { metric } of [orphan, other]) await expect.poll(() => metric('redis_usable')).toBe(1);
  await expect.poll(() => orphan.accepted(ended)).toBe(0);
  await expectSharing(orphan, other);
  await expectLimits(orphan, other);
  expect(other.timesLogged('Lost Redis')).toBe(0);
});

test("over TLS, nodes that name each other by address are known by the URL's host name", async () => {
  const cwd = folder();
  const authority = makeCertificate(cwd, 'authority');
  const { cert, key } = makeCertificate(cwd, 'localhost', { issuer: authority });
  const tlsPorts = [];
  const flagsFor = async () => {
    tlsPorts.push(await freePort());
    return [
      ...['--tls-port', tlsPorts.at(-1), '--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no'],
      ...['--tls-cluster', 'yes', '--tls-ca-cert-file', authority.cert],
      // The certificate does not list this address.
      ...['--bind', '127.0.0.1', '127.0.0.2', '--cluster-announce-ip', '127.0.0.2'],
    ];
  };
  await startRedisCluster({ flagsFor });
  const env = { NODE_EXTRA_CA_CERTS: authority.cert };
  const machines = await times(2, (index) =>
    startMachine({ url: `rediss://:${PASSWORD}@localhost:${tlsPorts[index]}` }, { env }),
  );
  await expectSharing(...machines);
  expect(machines.map(({ stderr }) => stderr)).toEqual(['', '']);
});
