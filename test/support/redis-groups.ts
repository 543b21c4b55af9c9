// Redis servers that work together: a primary with its replica, and a cluster.
import { expect } from 'vitest';
import { times } from './http.js';
import { PASSWORD } from './machines.js';
import { freePort } from './ports.js';
import { startRedis } from './services.js';

const REPLICATION = ['--masterauth', PASSWORD, '--repl-diskless-sync-delay', '0'];
const SLOT_RANGES = [
  [0, 5460],
  [5461, 10_922],
  [10_923, 16_383],
];

export const untilReplicating = (replica) =>
  expect.poll(() => replica.ask('INFO', 'replication')).toContain('master_link_status:up');

export async function startPrimaryAndReplica() {
  const primary = await startRedis(PASSWORD, undefined, REPLICATION);
  const replica = await startRedis(PASSWORD, undefined, [...REPLICATION, '--replicaof', '127.0.0.1', primary.port]);
  await untilReplicating(replica);
  return [primary, replica];
}

async function startNode(flagsFor) {
  const busPort = await freePort();
  const flags = ['--cluster-enabled', 'yes', '--cluster-port', busPort, ...REPLICATION, ...(await flagsFor())];
  const node = await startRedis(PASSWORD, undefined, flags);
  return Object.assign(node, { busPort, id: await node.ask('CLUSTER', 'MYID') });
}

/** Three primaries, and then `spares` nodes that hold no slots. */
export async function startRedisCluster({ spares = 0, flagsFor = async () => [] } = {}) {
  const nodes = [];
  while (nodes.length < 3 + spares) nodes.push(await startNode(flagsFor));
  await times(3, (index) => nodes[index].ask('CLUSTER', 'ADDSLOTSRANGE', SLOT_RANGES[index]));
  for (const [index, node] of nodes.entries()) {
    await node.ask('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    for (const { port, busPort } of nodes.slice(0, index))
      await node.ask('CLUSTER', 'MEET', '127.0.0.1', port, busPort);
  }
  for (const node of nodes) {
    await expect.poll(() => node.ask('CLUSTER', 'INFO')).toContain('cluster_state:ok');
    for (const { id } of nodes) await expect.poll(() => node.ask('CLUSTER', 'NODES')).toContain(id);
  }
  return nodes;
}

/** The node that was given this key's slot at the start. */
export async function holderOf(nodes, key) {
  const slot = await nodes[0].ask('CLUSTER', 'KEYSLOT', key);
  return { slot, holder: nodes[SLOT_RANGES.findIndex(([, last]) => slot <= last)] };
}
