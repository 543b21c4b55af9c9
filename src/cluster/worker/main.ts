// The program of a worker process: loads the application, listens, and obeys the primary.

import { ignore } from '../../base/async.js';
import { sharedWarnings } from '../../base/channels.js';
import { invalidState } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { flushLogs } from '../../base/output.js';
import { secretFiles } from '../../base/paths.js';
import { Bus } from '../../bus/bus.js';
import type { Link, Note } from '../../bus/contract.js';
import { Outbox } from '../../bus/outbox.js';
import { engineFor } from '../../engine/choose.js';
import { SHUTDOWN_IDLE_MS } from '../../server/lifecycle/options.js';
import type { WorkerControls } from '../../server/lifecycle/worker-controls.js';
import {
  drainShareOf,
  heartbeatIntervalMs,
  OTHER_PROTOCOL,
  PROTOCOL,
  spreadAfter,
  type ToPrimary,
  type ToWorker,
  type WorkerConfig,
} from '../messages.js';
import { collectAppMetrics } from '../metrics/app-metrics.js';
import { inspectorUrl } from './inspector.js';
import { describeStartFailure, loadApp } from './load-app.js';
import { Reporter } from './reporter.js';

const FIRST_RELEASE_ENGINE = { id: 'uws', name: 'uWebSockets.js', idleTimeoutMs: 12_000 } as const;

let config: WorkerConfig | undefined;
/** Set once it listens. */
let server: WorkerControls | undefined;
let reporter: Reporter | undefined;

function tell(message: ToPrimary): Promise<void> {
  return new Promise((resolve) => process.send?.(message, undefined, undefined, () => resolve()));
}

const outbox = new Outbox('The primary', (notes, done) => void tell({ turnpike: 'bus', notes }).then(done));
let receiveNote: (note: Note) => void = ignore;
const link: Link = {
  send: (note) => {
    outbox.add(note);
    // These must be on their way before the response that caused them, on which a client may act at another worker.
    if (note[0] === 'subscribe' || note[0] === 'login') outbox.flush();
  },
  listen: (receive) => {
    receiveNote = receive;
  },
  close: () => new Promise((resolve) => outbox.flush(resolve)),
};

async function beat(wasAsked = false): Promise<void> {
  const appMetrics = wasAsked && reporter ? await collectAppMetrics() : undefined;
  return tell({ turnpike: 'heartbeat', report: reporter && { ...reporter.take(), appMetrics }, wasAsked });
}

/** Closing has flushed the logs already. */
async function exit(code: number): Promise<void> {
  await Promise.all([beat(true), code === 0 ? undefined : flushLogs()]);
  process.exit(code);
}

async function failToStart(error: unknown): Promise<void> {
  await tell({ turnpike: 'failed', reason: describeStartFailure(error, config?.appPath ?? '') });
  await exit(2);
}

async function start(given: WorkerConfig): Promise<void> {
  if (given.protocol !== PROTOCOL) throw invalidState(OTHER_PROTOCOL);
  config = given;
  for (const path of given.envPaths ?? []) secretFiles.add(path);
  const {
    appPath,
    data,
    host,
    port,
    tls,
    engine,
    http2,
    keepAliveMs,
    trustProxy,
    output,
    adminPort,
    hasRedis,
    redirectPort,
    acmeFolders,
  } = given;
  const app = await loadApp(appPath, data);
  if (app.version === undefined && (redirectPort !== undefined || engineFor(given, false) === 'node')) {
    throw invalidState("The application's own copy of Turnpike is too old for these options; update it");
  }
  if (acmeFolders && !app.answersChallenges)
    throw invalidState("The application's own copy of Turnpike is too old for automatic certificates; update it");
  // A Turnpike with no `version` in its controls has no bus, so one is made here to carry its revocations.
  if (app.version === undefined) await new Bus().connect(link);
  reporter = adminPort === undefined ? undefined : new Reporter();
  const onDrain = (): void => void tell({ turnpike: 'unfit', reason: 'is closing', isAccepting: false });
  const onClosed = (): void => void exit(0);
  const listener = await app.listen(
    { host, port, tls, engine, http2, keepAliveMs, isShared: true },
    {
      trustProxy,
      output,
      metrics: reporter?.requests,
      cluster: { link, hasRedis },
      redirectPort,
      acmeFolders,
      onDrain,
      onClosed,
    },
  );
  server = app;
  setInterval(beat, heartbeatIntervalMs(given));
  await tell({ turnpike: 'listening', engine: listener.engine ?? FIRST_RELEASE_ENGINE });
}

function drain(graceMs: number, idleMs: number, isReload = false): Promise<void> {
  const live = isReload ? { keepMs: graceMs, spreadMs: spreadAfter(graceMs) } : undefined;
  return server ? server.close({ graceMs: isReload ? graceMs : drainShareOf(graceMs), idleMs, live }) : exit(0);
}

async function obey(message: ToWorker | undefined): Promise<void> {
  switch (message?.turnpike) {
    case 'start':
      return start(message.config).catch(failToStart);
    case 'stop accepting':
      await server?.stopAccepting();
      return tell({ turnpike: 'stopped accepting' });
    case 'drain':
      return drain(message.graceMs, message.idleMs, message.isReload);
    case 'report':
      return beat(true);
    case 'find inspector':
      return tell({ turnpike: 'inspector', url: inspectorUrl() });
    case 'bus':
      for (const note of message.notes) receiveNote(note);
  }
}

/** An application with a listener of its own has chosen another outcome. */
function onFault(event: 'uncaughtException' | 'unhandledRejection', outcome: (error: unknown) => void): void {
  process.on(event as 'uncaughtException', (error) => {
    if (process.listenerCount(event) > 1) return;
    if (server === undefined) void failToStart(error);
    else outcome(error);
  });
}

onFault('uncaughtException', (error) => {
  log.error(`Worker ${process.pid} had an uncaught exception`, error);
  void exit(1);
});
onFault('unhandledRejection', (error) => {
  log.error(`Worker ${process.pid} had an unhandled rejection`, error);
  // This comes from a body that was read with no `await`. A client's bad input must not be able to replace workers.
  if ((error as Error | undefined)?.name === 'HttpError') return;
  void tell({ turnpike: 'unfit', reason: 'had an unhandled rejection', isAccepting: true });
});

// A terminal signals the whole process group, and the primary decides what that means.
process.on('SIGINT', ignore);
process.on('SIGHUP', ignore);
process.on('SIGTERM', () => void drain(config?.graceMs ?? 0, SHUTDOWN_IDLE_MS));
process.on('message', (message) => void obey(message as ToWorker));
sharedWarnings.subscribe((text) => void tell({ turnpike: 'warning', text }));

// Messages that arrive before this module has loaded are lost, so the primary waits for this one.
void tell({ turnpike: 'hello', protocol: PROTOCOL });
