import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { clientFor } from './http.js';

/** Attaches as an editor does: asks the port for its target, and speaks the inspector's protocol to that. */
export async function attach(port) {
  const [target] = (await clientFor(`http://127.0.0.1:${port}`).get('/json/list')).json();
  const socket = new WebSocket(target.webSocketDebuggerUrl).on('error', () => {});
  onTestFinished(() => socket.terminate());
  socket.on('message', (data) => {
    const { id, method, result, params } = JSON.parse(data);
    socket.emit(method ?? `answer ${id}`, result ?? params);
  });
  const next = async (event) => (await once(socket, event))[0];
  let lastId = 0;
  const call = (method, params) => {
    socket.send(JSON.stringify({ id: ++lastId, method, params }));
    return next(`answer ${lastId}`);
  };
  const closed = new Promise((resolve) => socket.on('close', resolve));
  await next('open');
  await call('Debugger.enable');
  const evaluate = async (expression) => (await call('Runtime.evaluate', { expression })).result.value;
  return { url: socket.url, call, next, closed, evaluate };
}
