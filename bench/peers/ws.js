import { createServer } from 'node:http';
import { WebSocketServer } from 'ws';

const { port } = JSON.parse(process.argv[2]);
const server = createServer((_, res) => res.end()).listen(port, '127.0.0.1');
const sockets = new WebSocketServer({ server });

sockets.on('connection', (socket, { url }) =>
  socket.on('message', (data, binary) => {
    for (const receiver of url === '/room' ? sockets.clients : [socket]) receiver.send(data, { binary });
  }),
);
