// A reload is asked for over a socket beside the pid file, never by a signal. A signal brings no answer back, and the
// id in a stale file may belong to a stranger by now.
import { once } from 'node:events';
import { closeSync, lstatSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { basename, dirname } from 'node:path';
import { text } from 'node:stream/consumers';
import { ignore } from '../../base/async.js';
import { codeOf, fileProblem, messageOf, TurnpikeError } from '../../base/errors.js';

/** The shortest limit on a socket's path among the systems that Node runs on. */
const MAX_SOCKET_PATH_BYTES = 103;
const REQUEST = 'reload\n';

function problem(message: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_PID_FILE', message);
}

/** On Linux, a folder that is too deep for a socket's path is reached through a descriptor. */
function socketBeside(file: string): { path: string; release(): void } {
  if (Buffer.byteLength(`${file}.sock`) <= MAX_SOCKET_PATH_BYTES) return { path: `${file}.sock`, release: ignore };
  const folder = openSync(dirname(file), 'r');
  const path = `/proc/self/fd/${folder}/${basename(file)}.sock`;
  if (process.platform === 'linux' && Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES)
    return { path, release: () => closeSync(folder) };
  closeSync(folder);
  throw new Error('its path is too long');
}

async function reach(file: string): Promise<Socket> {
  const { path, release } = socketBeside(file);
  const socket = connect(path).on('error', ignore);
  await once(socket, 'connect').finally(release);
  return socket;
}

function pidIn(file: string): string {
  return lstatSync(file, { throwIfNoEntry: false }) ? readFileSync(file, 'utf8').trim() : '';
}

async function clearStale(file: string): Promise<void> {
  if (!/^\d*$/.test(pidIn(file))) throw new Error('it holds something other than a process id');
  if (lstatSync(`${file}.sock`, { throwIfNoEntry: false })?.isSocket() === false)
    throw new Error(`${file}.sock is in the way`);
  const running = await reach(file).catch((error: unknown) => {
    if (codeOf(error) === 'EACCES') throw error;
  });
  running?.destroy();
  if (running) throw new Error(`Turnpike is already running with it (pid ${pidIn(file)})`);
  rmSync(`${file}.sock`, { force: true });
}

export interface PidFile {
  /** Takes no more requests, so that a successor may start while this cluster drains. */
  release(): void;
  remove(): void;
}

export async function openPidFile(file: string, reload: () => Promise<void>): Promise<PidFile> {
  const server = createServer((socket) => {
    const reply = (outcome: object): void => void socket.end(JSON.stringify(outcome));
    socket.on('error', ignore).once('data', (request) => {
      if (String(request) !== REQUEST) reply({ problem: 'The running Turnpike does not know this request' });
      else
        reload().then(
          () => reply({}),
          (error: unknown) => reply({ problem: messageOf(error) }),
        );
    });
  });
  try {
    await clearStale(file);
    const { path, release } = socketBeside(file);
    // The socket is made with mode 0600, so there is no moment in which another user could connect.
    const umask = process.umask(0o177);
    server.listen(path).unref().once('close', release);
    process.umask(umask);
    await once(server, 'listening');
    writeFileSync(`${file}.${process.pid}`, `${process.pid}\n`, { flag: 'wx', mode: 0o644 });
    renameSync(`${file}.${process.pid}`, file);
  } catch (error) {
    server.close();
    // Node reports a socket in a missing folder as a denied permission.
    const cause = lstatSync(dirname(file), { throwIfNoEntry: false })
      ? fileProblem(error)
      : 'its folder does not exist';
    throw problem(`Cannot use the pid file ${file}: ${cause}`);
  }

  const remove = (): void => {
    process.off('exit', remove);
    server.close();
    try {
      if (pidIn(file) === String(process.pid)) rmSync(file);
    } catch {
      // A file that stays does no harm, since nothing goes by the id in it.
    }
  };
  process.on('exit', remove);
  return { release: () => void server.close(), remove };
}

/** Resolves when the new workers serve, and rejects with the reason if they do not. */
export async function requestReload(file: string): Promise<void> {
  const socket = await reach(file).catch((error: unknown) => {
    if (codeOf(error) === 'EACCES') throw problem(`Only the user who started Turnpike may reload it through ${file}`);
    throw problem(`No Turnpike is running with the pid file ${file}`);
  });
  socket.write(REQUEST);
  const answer = await text(socket).catch(() => '');
  if (answer === '') throw problem('Turnpike ended before the reload was done');
  const outcome = JSON.parse(answer) as { problem?: string };
  if (outcome.problem !== undefined) throw problem(`The reload failed, and the old workers stay: ${outcome.problem}`);
}
