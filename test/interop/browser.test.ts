import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { passwordOf, startBundled } from '../support/bundled-app.js';
import { ALL_ENGINES } from '../support/engines.js';
import { folder } from '../support/files.js';
import { CLI, launch, reload, serving, startApp, startTurnpike } from '../support/processes.js';
import { namedFiles, TYPESCRIPT_FLAGS, userProject } from '../support/project.js';
import { quickHash } from '../support/users.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser.close());

/** A module that exports `answer`, a function that returns 42. */
const WASM = Buffer.from('0061736d010000000105016000017f03020100070a0106616e7377657200000a06010400412a0b', 'hex');

/** Silence, as 16-bit stereo at 44.1 kHz. */
function wave(seconds) {
  const file = Buffer.alloc(44 + seconds * 176_400);
  file.write('524946460000000057415645666d7420100000000100020044ac000010b102000400100064617461', 'hex');
  file.writeUInt32LE(file.length - 8, 4);
  file.writeUInt32LE(file.length - 44, 40);
  return file;
}

test('a module script, WebAssembly and seeking in a media file work', async () => {
  const root = folder({
    'index.html': '<script type="module" src="main.mjs"></script><audio src="long.wav" preload="metadata"></audio>',
    'main.mjs': `${'// Long enough to be compressed.\n'.repeat(20)}
      const { instance } = await WebAssembly.instantiateStreaming(fetch('answer.wasm'));
      document.title = instance.exports.answer();`,
    'answer.wasm': WASM,
    'long.wav': wave(600),
  });
  const server = await startTurnpike([root, '-w', '1', '-o', 'verbose']);
  const page = await browser.newPage();
  await page.goto(server.url);
  await expect.poll(() => page.title()).toBe('42');
  await page.waitForFunction(() => document.querySelector('audio').readyState > 0);
  const position = await page.$eval('audio', async (audio) => {
    audio.currentTime = 550;
    await new Promise((resolve) => audio.addEventListener('seeked', resolve));
    return audio.currentTime;
  });
  expect(position).toBe(550);
  await page.close();
  await server.until(/< content-range: bytes 9\d{7}-/);
});

test('a listing fits a phone, keeps names as text, and its links work', async () => {
  const name = `<img src=x onerror="document.title=1"> ${'long'.repeat(30)} & é.txt`;
  const server = await startTurnpike([folder({ [`a dir/${name}`]: 'content' }), '-w', '1']);
  const page = await browser.newPage({ viewport: { width: 360, height: 640 }, isMobile: true });
  await page.goto(server.url);
  await page.click('text=a dir/');
  await page.waitForURL('**/a%20dir/');
  expect(await page.locator('li a').textContent()).toBe(name);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  await page.click('li a');
  await expect.poll(() => page.textContent('body')).toBe('content');
});

test('one login serves every route of the bundled site', async () => {
  const app = await startBundled();
  const page = await browser.newPage();
  await page.goto(app.url);
  const press = async (button, expected) => {
    await page.click(button);
    await expect.poll(() => page.textContent('#body')).toContain(expected);
  };
  await press('#ping', 'pong');
  await press('#greet', 'Hello, Fast Lane');
  await press('#me', 'Unauthorized');
  expect(await page.locator('[type=password]').count()).toBe(1);
  await page.fill('[name=password]', passwordOf(app, 'user'));
  await page.click('#sign-in button');
  await page.waitForSelector('#connection:has-text("live")');
  await press('#me', 'Hello, user');
  await press('#admin', 'Forbidden');
  await press('#login', '"token"');
  const sent = page.waitForRequest('**/api/user/me');
  await press('#me', 'Hello, user');
  const { authorization, cookie } = await (await sent).allHeaders();
  expect([authorization.split(' ')[0], cookie]).toEqual(['Bearer', undefined]);
  await page.click('#sign-out');
  await page.waitForSelector('#sign-in');
  await press('#me', 'Unauthorized');
});

test('two tabs share the board through a reload, an upload and a logout', async () => {
  const app = await startBundled({ WORKERS: '2' });
  const context = await browser.newContext({ viewport: { width: 360, height: 640 } });
  const [first, second] = [await context.newPage(), await context.newPage()];
  const bothShow = (selector, text) =>
    Promise.all([first, second].map((tab) => expect.poll(() => tab.textContent(selector)).toContain(text)));
  const submit = async (tab, name, value) => {
    await tab.fill(`[name=${name}]`, value);
    await tab.press(`[name=${name}]`, 'Enter');
  };
  await first.goto(app.url);
  await submit(first, 'password', 'wrong');
  await expect.poll(() => first.textContent('#problem')).toContain('is wrong');
  await submit(first, 'password', passwordOf(app, 'user'));
  await first.waitForSelector('#who:has-text("user")');
  await reload(app);

  // The first tab's socket is on an old worker now, and the second tab's on a new one.
  await second.goto(app.url);
  await bothShow('#connection', 'live');
  await submit(first, 'note', `<b>${'long'.repeat(40)}</b>`);
  await bothShow('#notes', '<b>long');
  await second.setInputFiles('#file', { name: 'é.txt', mimeType: 'text/plain', buffer: Buffer.from('abc') });
  await bothShow('#notes', 'é.txt (3 bytes, SHA-256 ba7816bf');
  expect(await first.evaluate(() => [document.documentElement.scrollWidth, document.cookie])).toEqual([360, '']);
  await second.click('#sign-out');
  await first.waitForSelector('#sign-in');
});

test.each(ALL_ENGINES)(
  'WebSocket and EventSource work on %s, and a page of another origin is refused',
  async (engine) => {
    const app = await startApp(
      `const session = t.sessionAuth({ users: { find: () => ({ hash: '${quickHash('pw')}', roles: [] }) }, secret: 's'.repeat(32) });
    server.get('/', () => t.html(''));
    server.post('/login', (req) => session.login(req, { name: 'ann', password: 'pw' }));
    const options = { authenticator: session, protocols: ['chat'], compress: true };
    server.websocket('/socket', options, () => ({ message: (socket, data) => socket.send(data) }));
    server.get('/events', { authenticator: session, filters: [t.compress()] }, () =>
      t.events((async function* () { yield { event: 'note', data: 'a\\nb', id: 7 }; await sleep(5000); })()));`,
      ['--engine', engine],
    );
    const page = await (await browser.newContext()).newPage();
    const echo = (url) =>
      new Promise((resolve) => {
        const socket = new WebSocket(`${url.replace('http', 'ws')}/socket`, ['other', 'chat']);
        socket.onopen = () => socket.send('é'.repeat(300_000));
        socket.onmessage = ({ data }) => resolve([data.length, socket.protocol, socket.extensions.split(';')[0]]);
        socket.onerror = () => resolve('refused');
      });
    await page.goto(app.url);
    await page.evaluate(() => fetch('/login', { method: 'POST' }));
    expect(await page.evaluate(echo, app.url)).toEqual([300_000, 'chat', 'permessage-deflate']);
    const hear = () =>
      new Promise((resolve) =>
        new EventSource('/events').addEventListener('note', (event) => resolve([event.data, event.lastEventId])),
      );
    expect(await page.evaluate(hear)).toEqual(['a\nb', '7']);
    // Another port is the same site, so the browser sends the cookie.
    await page.goto((await startTurnpike([folder(), '-w', '1'])).url);
    expect(await page.evaluate(echo, app.url)).toBe('refused');
  },
);

test("the tutorial's page shows a wrong password in place, logs in, and shows a note", async () => {
  const cwd = userProject({
    ...namedFiles('docs/tutorial.md'),
    secret: 's'.repeat(32),
    'users.htpasswd': `pat:${quickHash('pw')}\n`,
  });
  const app = await serving(launch(process.execPath, [...TYPESCRIPT_FLAGS, CLI, 'run', 'app.ts', '-p', '0'], { cwd }));
  const page = await (await browser.newContext()).newPage();
  await page.goto(app.url);
  await page.fill('[name=name]', 'pat');
  await page.fill('[name=password]', 'wrong');
  await page.click('text=Log in');
  await expect.poll(() => page.textContent('output')).toMatch(/password/);
  expect(await page.inputValue('[name=name]')).toBe('pat');
  await page.fill('[name=password]', 'pw');
  await page.click('text=Log in');
  await page.fill('[name=text]', 'Hello');
  await page.click('text=Post');
  expect(await page.textContent('li')).toBe('pat: Hello');
});
