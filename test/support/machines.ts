// Clusters of one worker that share a Redis, and what is asked of them in every state of that Redis.
import { expect, onTestFinished } from 'vitest';
import { cookieOf, times } from './http.js';
import { LIVE_APP, member } from './live-app.js';
import { startApp } from './processes.js';
import { readRepo } from './project.js';
import { startRelay } from './relay.js';

export const PASSWORD = 'redis-password-7';
export const LOGOUTS_KEY = 'turnpike:0:logouts';

/** The rules that the manual gives, without the user's name and password. */
export const MANUAL_ACL = /^ACL SETUSER turnpike on >\S+ (.*)$/m.exec(readRepo('docs/deployment.md'))[1].split(' ');
/** The URL for the user that `allow` makes. */
export const asUser = ({ port }, database = '') => ({
  url: `redis://turnpike:${PASSWORD}@127.0.0.1:${port}${database}`,
});
export const allow = (redis, ...rules) => redis.ask('ACL', 'SETUSER', 'turnpike', 'reset', 'on', `>${PASSWORD}`, rules);

/** The live application, with sessions, and a limit of 50 for each name under `/fifty`. */
export const MACHINE_APP = `${LIVE_APP}
const session = t.sessionAuth({ users, secret: 's'.repeat(32) });
server.post('/login', (req) => session.login(req, { name: 'ann', password: 'right' }));
server.post('/logout', (req) => session.logout(req));
server.get('/me', { authenticator: session }, t.fixed(200));
const fifty = t.rateLimit({ limit: 50, windowMs: 600_000, key: (req) => req.params.name });
server.get('/fifty/:name', { filters: [fifty] }, t.fixed(200));
server.post('/publish', async (req) => t.json(server.publish('t', await req.text()) ?? 'done'));
`;

export function asMachine(app) {
  const machine = Object.assign(app, {
    logIn: async () => cookieOf(await app.post('/login')),
    logOut: (session) => app.post('/logout', '', session),
    /** Sessions that have been logged out. */
    endSessions: async (count) => {
      const sessions = [];
      while (sessions.length < count) sessions.push(await machine.logIn());
      await Promise.all(sessions.map(machine.logOut));
      return sessions;
    },
    /** How many of these sessions it accepts. */
    accepted: async (sessions) =>
      (await Promise.all(sessions.map((one) => app.status('/me', one)))).filter((status) => status !== 401).length,
    /** How many requests, one after another, pass the limit of 50. */
    passed: async (count, name = 'a') => {
      let total = 0;
      for (let sent = 0; sent < count; sent++) if ((await app.status(`/fifty/${name}`)) === 200) total++;
      return total;
    },
    metric: async (name) =>
      Number((await app.admin.get('/metrics')).text.split(`\nturnpike_${name} `)[1]?.split('\n')[0]),
    timesLogged: (words) => app.stderr.split(words).length - 1,
    untilLogged: (words, count = 1) => expect.poll(() => machine.timesLogged(words)).toBeGreaterThanOrEqual(count),
  });
  return machine;
}

export async function startMachine({ url }, { more = '', flags = [], ...options } = {}) {
  const allFlags = ['--redis', url, '--admin-port', '0', '-w', '1', ...flags];
  return asMachine(await startApp(MACHINE_APP + more, allFlags, options));
}

/** A relay to this Redis, with its URL. */
export async function relayTo(redis) {
  const relay = await startRelay(redis.port);
  onTestFinished(relay.cut);
  return Object.assign(relay, { url: redis.url.replace(/\d+$/, relay.port) });
}

/** Resolves once a message has crossed each way. Like a real client, a socket that is told of a gap connects again. */
export async function untilTopicsCross(one, two) {
  for (const [from, to] of [
    [one, two],
    [two, one],
  ]) {
    const word = `crossed ${Math.random()}`;
    let reader = await member(to.url);
    await expect
      .poll(async () => {
        if (reader.readyState !== reader.OPEN) reader = await member(to.url);
        await from.post('/publish', word);
        return reader.messages;
      })
      .toContain(word);
    reader.terminate();
  }
}

/** Topics, a limit and a logout all hold across the two machines. */
export async function expectSharing(one, two) {
  await untilTopicsCross(one, two);
  const name = String(Math.random());
  expect([await one.passed(30, name), await two.passed(30, name)]).toEqual([30, 20]);
  const ended = (await times(2, (index) => [one, two][index].endSessions(1))).flat();
  for (const machine of [one, two]) await expect.poll(() => machine.accepted(ended)).toBe(0);
}
