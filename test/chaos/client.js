// One planned exchange on a raw socket, and the judgement of what came back.

import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { BINARY, closeFrame, frame, rawSocket } from '../support/sockets.js';
import { BODY_LIMIT, content } from './plan.js';

const LIMIT_MS = 40_000;
const PATIENT = ['polite', 'reads late', 'pauses its upload'];
let lastId = 0;

function requestOf({ method, upload, uploadSize, handler, reply, size, step }) {
  const query = new URLSearchParams({ id: ++lastId, handler, reply, size, step });
  const framing = {
    none: '',
    sized: `Content-Length: ${uploadSize}\r\n`,
    expecting: `Content-Length: ${uploadSize}\r\nExpect: 100-continue\r\n`,
    chunked: 'Transfer-Encoding: chunked\r\n',
  };
  const head = Buffer.from(`${method} /?${query} HTTP/1.1\r\nHost: test\r\n${framing[upload]}\r\n`);
  if (upload !== 'chunked') return [head, content(uploadSize)];
  const parts = [];
  for (let at = 0; at < uploadSize; at += 50_000) {
    const chunk = content(uploadSize).subarray(at, at + 50_000);
    parts.push(Buffer.from(`${chunk.length.toString(16)}\r\n`), chunk, Buffer.from('\r\n'));
  }
  return [head, Buffer.concat([...parts, Buffer.from('0\r\n\r\n')])];
}

function readChunked(bytes) {
  const chunks = [];
  for (let at = 0; ; ) {
    const lineEnd = bytes.indexOf('\r\n', at);
    if (lineEnd === -1) return { body: Buffer.concat(chunks) };
    const line = bytes.toString('latin1', at, lineEnd);
    if (!/^[\da-f]+$/i.test(line)) throw new Error(`a broken chunk size ${JSON.stringify(line.slice(0, 40))}`);
    const length = Number.parseInt(line, 16);
    const end = length === 0 ? bytes.indexOf('\r\n\r\n', lineEnd) : -1;
    if (end !== -1) return { body: Buffer.concat(chunks), rest: bytes.subarray(end + 4) };
    chunks.push(bytes.subarray(lineEnd + 2, lineEnd + 2 + length));
    at = length === 0 ? bytes.length : lineEnd + 4 + length;
  }
}

/** The first response in these bytes. It has `rest` only if it is whole. */
function readResponse(bytes, method) {
  const headEnd = bytes.indexOf('\r\n\r\n');
  if (headEnd === -1) return {};
  const head = bytes.toString('latin1', 0, headEnd);
  const status = Number(/^HTTP\/1\.1 (\d{3}) /.exec(head)?.[1]);
  const after = bytes.subarray(headEnd + 4);
  if (!status) throw new Error(`a broken head ${JSON.stringify(head.slice(0, 60))}`);
  if (status === 100) return readResponse(after, method);
  if (method !== 'HEAD' && /transfer-encoding: chunked/i.test(head)) return { status, ...readChunked(after) };
  const length = method === 'HEAD' || status === 204 ? 0 : Number(/content-length: (\d+)/i.exec(head)[1]);
  return { status, body: after.subarray(0, length), rest: after.length < length ? undefined : after.subarray(length) };
}

/** Throws if the response is wrong. Tells whether it may be cut short even for a patient client. */
function judge({ status, body, rest }, { method, uploadSize, handler, reply, size }) {
  const [isTooLarge, fails] = [uploadSize > BODY_LIMIT, reply === 'failing' && method !== 'HEAD'];
  const usual = handler === 'throws' ? 422 : reply === 'empty' ? 204 : 200;
  if (![undefined, usual, isTooLarge && 413, fails && 503].includes(status)) throw new Error(`status ${status}`);
  if (status === 200) {
    const expected = content(method === 'HEAD' ? 0 : reply === 'echo' ? uploadSize : size);
    if (!body.equals(expected.subarray(0, body.length))) throw new Error('a wrong byte');
    if (rest && (body.length !== expected.length || fails)) throw new Error('a cut body that looks whole');
  }
  return isTooLarge || fails;
}

async function act(socket, plan) {
  const { manner, share, delayMs } = plan;
  const [head, body] = requestOf(plan);
  const sentFirst = Math.floor(body.length * share);
  if (manner === 'reads late' || manner === 'never reads') socket.pause();
  if (manner === 'pipelines') socket.write(Buffer.concat([head, body, ...requestOf(plan), ...requestOf(plan)]));
  else
    socket.write(Buffer.concat([head, ['polite', 'reads late'].includes(manner) ? body : body.subarray(0, sentFirst)]));
  await sleep(manner === 'pipelines' ? 100 : delayMs);
  if (manner === 'pauses its upload') socket.write(body.subarray(sentFirst));
  else if (manner === 'reads late') socket.resume();
  else if (manner === 'resets' && !socket.encrypted && !socket.connecting && !socket.destroyed)
    socket.resetAndDestroy();
  else if (manner !== 'polite') socket.destroy();
}

/** Sends numbered messages over a WebSocket. Those that come back must be whole, and in order from the first. */
async function converse({ url }, { handler, size, manner, delayMs, share }, isShuttingDown) {
  const sent = Array.from({ length: 8 }, (_, index) =>
    Buffer.concat([Buffer.of(index), content(Math.min(size, 600_000))]),
  );
  const leavesEarly = manner === 'leaves' && share === 0;
  const client = await rawSocket(url, `/socket?id=${++lastId}&handler=${encodeURIComponent(handler)}`, {
    awaitsAnswer: !leavesEarly,
  });
  const { socket } = client;
  try {
    if (manner === 'reads late' || manner === 'never reads') socket.pause();
    if (!leavesEarly) client.send(...sent.map((message) => frame(BINARY, message)));
    if (manner === 'pipelines') client.send(closeFrame(1000), content(size));
    await sleep(delayMs);
    if (!PATIENT.includes(manner)) return 'cut';
    socket.resume();
    const echoes = () => client.frames().filter(({ opcode }) => opcode === BINARY);
    for (const deadline = Date.now() + LIMIT_MS; !socket.destroyed && echoes().length < sent.length; await sleep(15))
      if (Date.now() > deadline) throw new Error('neither the echoes nor a close');
    if (echoes().some(({ payload }, index) => !payload.equals(sent[index]))) throw new Error('a wrong message');
    if (echoes().length < sent.length && !isShuttingDown()) throw new Error(`a close with ${client.closeCode()}`);
    return echoes().length < sent.length ? 'cut' : 'whole';
  } finally {
    socket.destroy();
  }
}

/** Resolves with `whole` or `cut`, and rejects on a fault. A shutdown may cut anything. */
export async function exchange({ port, url }, plan, isShuttingDown) {
  if (plan.isSocket) return converse({ url }, plan, isShuttingDown);
  const options = { port, host: '127.0.0.1', rejectUnauthorized: false };
  const socket = (url.startsWith('https') ? tls : net).connect(options).on('error', () => {});
  const chunks = [];
  const closed = new Promise((resolve) => socket.on('close', resolve).on('data', (chunk) => chunks.push(chunk)));
  const deadline = Date.now() + LIMIT_MS;
  const received = () => Buffer.concat(chunks);
  try {
    await act(socket, plan);
    while (!socket.destroyed && !readResponse(received(), plan.method).rest) {
      if (Date.now() > deadline) throw new Error('neither an answer nor a close');
      await Promise.race([closed, sleep(15)]);
    }
    const first = readResponse(received(), plan.method);
    const mayBeCut = judge(first, plan) || !PATIENT.includes(plan.manner) || isShuttingDown();
    for (let { rest } = first; rest?.length > 0; ) {
      if (plan.manner !== 'pipelines') throw new Error('bytes after the response');
      const next = readResponse(rest, plan.method);
      judge(next, plan);
      rest = next.rest;
    }
    if (!first.rest && !mayBeCut) throw new Error(`a cut after ${received().length} bytes`);
    return first.rest ? 'whole' : 'cut';
  } finally {
    socket.destroy();
  }
}
