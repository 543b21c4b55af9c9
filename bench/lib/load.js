import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CORES, inBench, start, temporaryFolder } from './processes.js';

let folder;
let fileCount = 0;

function saved(content) {
  folder ??= temporaryFolder();
  const file = join(folder, `load-${fileCount++}`);
  writeFileSync(file, content);
  return file;
}

const lua = (text) => (text === undefined ? 'nil' : `[==[${text}]==]`);

function wireOf({ path, headers = {} }, url) {
  const lines = Object.entries({ Host: new URL(url).host, ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `GET ${path} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

/** With one request and no pipelining there is no `request` function, which keeps wrk on its fastest path. */
function wrkScript({ url, requests, pipelining = 1 }) {
  const fields = ({ method = 'GET', path, headers = {}, body }) => {
    const table = Object.entries(headers).map(([name, value]) => `[ ${lua(name)} ]=${lua(value)}`);
    return [lua(method), lua(path), `{${table}}`, lua(body)].join(', ');
  };
  const choice = `
    local prepared = {}
    function init()
      for one in io.open(${lua(saved(requests.map((one) => wireOf(one, url).repeat(pipelining)).join('\x01')))}):read("*a"):gmatch("[^\\1]+") do
        prepared[#prepared + 1] = one
      end
    end
    function request() return prepared[math.random(#prepared)] end`;
  return `
    ${requests.length > 1 || pipelining > 1 ? choice : `wrk.method, wrk.path, wrk.headers, wrk.body = ${fields(requests[0])}`}
    function done(summary, latency)
      local e = summary.errors
      print(string.format('{"requests":%d,"seconds":%f,"bytes":%.0f,"errors":%d,"p50Ms":%f,"p99Ms":%f}',
        summary.requests, summary.duration / 1e6, summary.bytes, e.connect + e.read + e.write + e.status + e.timeout,
        latency:percentile(50) / 1000, latency:percentile(99) / 1000))
    end`;
}

const COMMANDS = {
  autocannon: (load) => [process.execPath, inBench('lib/autocannon-run.js'), saved(JSON.stringify(load))],
  sockets: (load) => [process.execPath, inBench('lib/socket-load.js'), saved(JSON.stringify(load))],
  wrk: (load) => [
    'wrk',
    '-t1',
    `-c${load.connections}`,
    `-d${load.seconds}s`,
    '--timeout',
    '10s',
    '-s',
    saved(wrkScript(load)),
    load.url,
  ],
};

export const TOOLS = ['autocannon', 'wrk'];

/** The connections are a browser's: few, each with several streams. h2load reports no percentiles. */
async function applyHttp2Load({ url, seconds, requests: [{ path, headers }] }, core) {
  const lines = Object.entries(headers).flatMap(([name, value]) =>
    name === 'Connection' ? [] : ['-H', `${name}: ${value}`],
  );
  const program = start(['h2load', '-c8', '-m8', `-D${seconds}`, ...lines, url + path], { core });
  await program.exited;
  const [, requests, failed] = /protocol: h2\n.*?(\d+) succeeded, (\d+) failed/s.exec(program.output) ?? [];
  if (requests === undefined) throw new Error(`h2load failed: ${program.output.trim()}`);
  return { requests: Number(requests), seconds, errors: Number(failed) };
}

/** One round of load: `{ requests, seconds, bytes, errors, p50Ms, p99Ms }`. */
export async function applyLoad(tool, { isPinned = true, ...load }) {
  if (tool === 'h2load') return applyHttp2Load(load, CORES.load);
  const program = start(COMMANDS[tool](load), { core: isPinned ? CORES.load : undefined });
  await program.exited;
  const summary = /^\{"requests".*$/m.exec(program.output);
  if (!summary) throw new Error(`${tool} failed: ${program.output.trim()}`);
  return JSON.parse(summary[0]);
}
