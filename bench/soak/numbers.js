// Sockets that all publish numbered messages on one topic, and check each other's. Each connection is one publisher.
import { setTimeout as sleep } from 'node:timers/promises';
import { openSocket } from '../../test/support/sockets.js';

const SERVICE_RESTART = 1012;
let publisherCount = 0;

/** Stays connected while it can, and then connects again. Only a worker's death may close it without a 1012. */
export async function countAloud(url, isRunning, { counts, fault, wasKilled }) {
  while (isRunning()) {
    const socket = await openSocket(url, '/numbers').catch(() => sleep(20));
    if (socket === undefined) continue;
    const name = ++publisherCount;
    const lastByPublisher = new Map();
    const check = () => {
      for (const message of socket.messages.splice(0)) {
        const [publisher, number] = message.split(' ');
        const last = lastByPublisher.get(publisher) ?? number - 1;
        if (Number(number) !== last + 1) fault(`message ${number} of publisher ${publisher} came after ${last}`);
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
    if (wasClosed && code === SERVICE_RESTART) counts.socketsMoved++;
    else if (wasClosed && worker !== undefined && !wasKilled(worker)) fault(`a socket was closed with ${code}`);
  }
}
