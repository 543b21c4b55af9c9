import { useLogin } from './site.js';

const element = (id) => document.getElementById(id);
const MAX_NOTES = 200;
const UNREACHABLE = 'The server cannot be reached.';
let socket;

function show({ by, at, text, file }) {
  const [item, author] = [document.createElement('li'), document.createElement('small')];
  author.textContent = `${by}, ${new Date(at).toLocaleTimeString()}`;
  // A string that is appended stays text, whatever a user has written.
  item.append(
    author,
    text ?? `${file.name} (${file.bytes.toLocaleString()} bytes, SHA-256 ${file.sha256.slice(0, 12)}…)`,
  );
  element('notes').prepend(item);
  element('notes').children[MAX_NOTES]?.remove();
}

/** Asks who is logged in, and connects if anyone is. After a reload or a logout, the closed socket leads back here. */
async function connect() {
  const response = await fetch('/board/me').catch(() => undefined);
  if (!response?.ok && response?.status !== 401) return void setTimeout(connect, 2000);
  const name = response.ok ? (await response.json()).name : undefined;
  useLogin(name);
  element('sign-in').hidden = response.ok;
  element('signed-in').hidden = !response.ok;
  if (name === undefined) return element('notes').replaceChildren();
  element('who').textContent = name;
  if (socket?.readyState <= WebSocket.OPEN) return;
  socket = new WebSocket(`${location.origin.replace('http', 'ws')}/board/live`);
  socket.onmessage = ({ data }) => show(JSON.parse(data));
  socket.onopen = () => {
    element('connection').textContent = 'The board is live.';
  };
  socket.onclose = () => {
    element('connection').textContent = 'Reconnecting…';
    setTimeout(connect, 500 * Math.random());
  };
}

async function post(url, body) {
  const response = await fetch(url, { method: 'POST', body }).catch(() => undefined);
  element('problem').textContent = response?.ok ? '' : ((await response?.text()) ?? UNREACHABLE);
}

element('sign-in').onsubmit = async (event) => {
  event.preventDefault();
  await post('/login', new URLSearchParams(new FormData(event.target)));
  event.target.password.value = '';
  await connect();
};
element('sign-out').onclick = () => post('/logout');
element('write').onsubmit = (event) => {
  event.preventDefault();
  // The note stays in its field while there is no connection.
  if (socket?.readyState !== WebSocket.OPEN) return;
  socket.send(event.target.note.value);
  event.target.reset();
};
element('file').onchange = async ({ target }) => {
  const form = new FormData();
  for (const file of target.files) form.append('file', file);
  await post('/board/files', form);
  target.value = '';
};
connect();
