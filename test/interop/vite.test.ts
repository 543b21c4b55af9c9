import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createServer, proxy } from '../../dist/index.js';
import { launchBrowser } from '../support/browser.js';
import { ALL_ENGINES } from '../support/engines.js';
import { folder, REPO, writeFiles } from '../support/files.js';
import { listen } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { launch } from '../support/processes.js';

const showing = (word) => `document.title = '${word}'; import.meta.hot.accept();`;

test.each(ALL_ENGINES)("Vite's hot reload works through the proxy, on %s", async (engine) => {
  const cwd = folder({ 'index.html': '<script type="module" src="/main.js"></script>', 'main.js': showing('first') });
  const port = await freePort();
  const flags = ['--host', '127.0.0.1', '--port', port, '--strictPort'];
  await launch(process.execPath, [join(REPO, 'node_modules/vite/bin/vite.js'), ...flags], { cwd, input: null }).until(
    /ready in/,
  );
  const server = createServer();
  server.context('/', proxy(`http://localhost:${port}`));
  const { url } = await listen(server, { engine });

  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const [sockets, messages] = [[], []];
  page
    .on('websocket', (socket) => sockets.push(new URL(socket.url()).host))
    .on('console', (line) => messages.push(line.text()));
  await page.goto(url);
  await expect.poll(() => messages).toContain('[vite] connected.');
  await page.evaluate('window.isSamePage = true');
  writeFiles(cwd, { 'main.js': showing('second') });
  await expect.poll(() => page.title()).toBe('second');
  // Vite's client would go straight to Vite's own port if the socket through the proxy had failed.
  expect([await page.evaluate('window.isSamePage'), sockets]).toEqual([true, [new URL(url).host]]);
});
