// Sockets that all publish numbered messages on one topic, and check each other's. Each connection is one publisher.
import { setTimeout as sleep } from 'node:timers/promises';
import { openSocket } from '../../test/support/sockets.js';

const [SERVICE_RESTART, TRY_AGAIN_LATER] = [1012, 1013];
let publisherCount = 0;

/**
 * Stays connected while it can, and then connects again. Only a worker's death may close it without a 1012.
 *
 * @param mayMiss Allows a socket to miss messages, provided that it is then closed with 1013.
 */
export async function countAloud(url, isRunning, { counts, fault, wasKilled, mayMiss = false }) {
  while (isRunning()) {
    const socket = await openSocket(url, '/numbers').catch(() => sleep(20));
    if (socket === undefined) continue;
    const name = ++publisherCount;
    const lastByPublisher = new Map();
    let gap;
    const check = () => {
      for (const message of socket.messages.splice(0)) {
        const [publisher, number] = message.split(' ');
        const last = lastByPublisher.get(publisher) ?? number - 1;
        if (Number(number) !== last + 1) gap ??= `message ${number} of publisher ${publisher} came after ${last}`;
        if (Number(number) <= last) fault(`message ${number} of publisher ${publisher} came twice, or late`);
        lastByPublisher.set(publisher, Number(number));
        counts.messages++;
      }
    };
    for (let number = 0; isRunning() && socket.readyState === socket.OPEN; number++) {
      socket.send(`${name} ${number}`);
      await sleep(10);
      check();
    }
    const wasClosed = socket.readyState !== socket.OPEN;
    socket.close();
    const { code } = await socket.closed;
    check();
    const worker = lastByPublisher.get('worker');
    if (mayMiss && code === TRY_AGAIN_LATER) counts.socketsTold++;
    else if (gap) fault(gap);
    else if (wasClosed && code === SERVICE_RESTART) counts.socketsMoved++;
    else if (wasClosed && worker !== undefined && !wasKilled(worker)) fault(`a socket was closed with ${code}`);
  }
}
