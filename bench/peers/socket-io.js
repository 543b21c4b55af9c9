// Socket.IO as it runs on several cores: under its cluster adapter. It has one worker here, as Turnpike has.
import cluster from 'node:cluster';
import { createServer } from 'node:http';
import { createAdapter, setupPrimary } from '@socket.io/cluster-adapter';
import { Server } from 'socket.io';

if (cluster.isPrimary) {
  cluster.setupPrimary({ serialization: 'advanced' });
  setupPrimary();
  cluster.fork();
} else {
  const server = createServer((_, res) => res.end()).listen(JSON.parse(process.argv[2]).port, '127.0.0.1');
  const io = new Server(server, { adapter: createAdapter(), transports: ['websocket'] });
  io.on('connection', (socket) => {
    socket.on('echo', (text) => socket.emit('echo', text));
    socket.on('room', (text) => io.emit('room', text));
  });
}
