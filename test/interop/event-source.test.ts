import { expect, onTestFinished, test } from 'vitest';
import { events, html, text } from '../../dist/index.js';
import { launchBrowser } from '../support/browser.js';
import { serve } from '../support/http.js';
import { codeBlocks } from '../support/project.js';

test("the manual's page opens its event stream again after a 503", async () => {
  const [source] = codeBlocks('docs/live.md', ['html']);
  let asked = 0;
  async function* news() {
    yield { data: `answer ${asked}`, retry: 10 };
  }
  const { url } = await serve((server) => {
    server.get('/', () => html(source));
    server.get('/watch/lobby', () => (++asked === 2 ? text('', 503) : events(news())));
  });
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const heard = [];
  page.on('console', (line) => line.type() === 'log' && heard.push(line.text()));
  await page.goto(url);
  await expect.poll(() => heard.slice(0, 2)).toEqual(['answer 1', 'answer 3']);
});
