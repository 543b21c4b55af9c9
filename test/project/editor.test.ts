// What a user sees in an editor, from the compiler and its language server.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { REPO } from '../support/files.js';
import { launch } from '../support/processes.js';
import { typeCheck, userProject } from '../support/project.js';

const OPENING = `import { type Authenticator, createServer, json } from 'turnpike-server';
import { z } from 'zod';
declare const authenticator: Authenticator;
const [server, validate] = [createServer(), { body: z.string() }];
`;

test('a plain object from a validated route is named as the mistake', async () => {
  const source = `${OPENING}server.post('/', { validate }, (req) => ({ note: req.valid.body }));
server.post('/', { validate, authenticator }, (req) => ({ note: req.valid.body }));`;
  const { stdout } = await typeCheck(userProject({ 'app.mts': source }), ['app.mts']);
  expect(stdout.match(/Type '\{ note: string; \}' is not assignable/g)).toHaveLength(2);
  expect(stdout).not.toMatch(/does not exist/);
});

test('hovering over each form of server.get shows its documentation', async () => {
  const calls = ['', '{ authenticator },', '{ validate },'].map(
    (options) => `server.get('/', ${options} () => json(1));`,
  );
  const text = OPENING + calls.join('\n');
  const root = userProject({
    'app.mts': text,
    'tsconfig.json': '{"compilerOptions":{"module":"nodenext","strict":true}}',
  });
  const compiler = join(REPO, 'node_modules/typescript/bin/tsc');
  const editor = launch(process.execPath, [compiler, '--lsp', '--stdio'], { cwd: root, input: null });
  const send = (message) => {
    const body = JSON.stringify({ jsonrpc: '2.0', ...message });
    editor.child.stdin.write(`Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  };
  const ask = async (id, method, params) => {
    send({ id, method, params });
    return (await editor.until(new RegExp(`"id":${id},"result":.*`)))[0];
  };
  const uri = pathToFileURL(join(root, 'app.mts')).href;
  await ask(100, 'initialize', { processId: null, rootUri: pathToFileURL(root).href, capabilities: {} });
  send({ method: 'initialized', params: {} });
  await editor.until(/registerCapability/);
  for (const [, id] of editor.stdout.matchAll(/"id":("\w+"),"method"/g)) send({ id: JSON.parse(id), result: null });
  send({
    method: 'textDocument/didOpen',
    params: { textDocument: { uri, languageId: 'typescript', version: 1, text } },
  });
  for (const [index, words] of ['for the path', 'behind an authenticator', 'with options'].entries()) {
    const position = { line: 4 + index, character: 'server.g'.length };
    expect(await ask(index + 1, 'textDocument/hover', { textDocument: { uri }, position })).toContain(
      `a handler ${words}`,
    );
  }
});
