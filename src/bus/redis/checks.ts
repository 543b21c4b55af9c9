// Tries out the commands that Turnpike needs, in forms that leave nothing behind.
import type { Connection } from './connection.js';
import { countCommand } from './counts.js';
import { type Command, EVERYONE, type Format } from './format.js';
import { trimCommands } from './logouts.js';
import { Refusal } from './refusal.js';

/** Counts in a key that lasts a millisecond. A replica answers pings and takes messages, so only a write exposes it. */
export function trialWrite(format: Format): Command {
  return countCommand(format, { key: format.scratch, limit: 1000, windowMs: 1, wanted: 1 });
}

export function otherTrials(format: Format): Command[] {
  const updateOfNobody = ['ZADD', format.logoutsKey, 'XX', '0', format.scratch];
  return [updateOfNobody, ...trimCommands(format), format.publish(format.scratch, '')];
}

/** Subscribes to what every machine hears, and gives the refusals that Turnpike could live with. It throws the others. */
export async function checkConnection({ commands, subscriber }: Connection, format: Format): Promise<Refusal[]> {
  const scratch = format.channelOf(format.scratch);
  await subscriber.send(['SUBSCRIBE', format.channelOf(EVERYONE), scratch]);
  await subscriber.send(['UNSUBSCRIBE', scratch]);
  const refusals: Refusal[] = [];
  const keep = (error: unknown): void => {
    if (!(error instanceof Refusal) || error.outcome === 'lost') throw error;
    refusals.push(error);
  };
  await Promise.all([trialWrite(format), ...otherTrials(format)].map((trial) => commands.send(trial).catch(keep)));
  return refusals;
}

/** Puts a refusal that stops the start into plain words. */
export async function explain({ commands }: Connection, { command, code, message }: Refusal): Promise<Error> {
  // A Sentinel knows no command that stores anything, and Redis itself does not know this one.
  if (await commands.send(['SENTINEL', 'MASTERS']).catch(() => false))
    return new Error('it is a Sentinel, which holds no data. Give an address that always leads to the primary');
  if (code === 'WRONGTYPE')
    return new Error(`another program uses Turnpike's keys. Choose another prefix (${message})`);
  const needed = command === 'EVAL' ? 'EVAL, with SET, GET, INCRBY and PTTL inside it' : command;
  return new Error(`it does not allow ${needed}, which Turnpike needs. docs/deployment.md gives the ACL (${message})`);
}
