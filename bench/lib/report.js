const whole = (number) => Math.round(number).toLocaleString('en');
const fixed = (number, digits = 2) => (number > 0 && Number.isFinite(number) ? number.toFixed(digits) : '–');
const table = (heads, rows) =>
  [heads, heads.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
const verdict = (target, isMet) => (isMet ? target : `**${target}, missed**`);

function entryRows({ title, isBulk, entries }) {
  return entries.map((entry, index) => {
    const start = [index === 0 ? title : '', entry.name];
    if (entry.error) return [...start, `failed: ${entry.error.replace(/\s+/g, ' ')}`, '', '', '', ''];
    return [
      ...start,
      `${isBulk ? `${fixed(entry.rate)} GB/s` : whole(entry.rate)}${entry.isLoadLimited ? ' †' : ''}`,
      fixed(entry.p50Ms),
      fixed(entry.p99Ms),
      isBulk ? `${fixed(entry.cpuSecondsPerUnit)} s/GB` : fixed(entry.cpuSecondsPerUnit * 1e6, 1),
      fixed(entry.peakMemoryMb, 0),
    ];
  });
}

function ratioRows({ title, ratios }, judges) {
  return ratios.map(({ pair, ratio, low, high, cpuRatio, target }, index) => [
    index === 0 ? title : '',
    pair,
    `${fixed(ratio)} (${fixed(low)}–${fixed(high)})`,
    fixed(cpuRatio),
    judges && target ? verdict(target, ratio >= target) : '',
  ]);
}

export function markdown({ setup, results, footprint }) {
  const heads = ['Work', 'Server', 'Requests/s', 'p50 ms', 'p99 ms', 'CPU µs/request', 'Peak MB'];
  const plain = results.filter((result) => !result.isPipelined);
  // autocannon would be judging itself.
  const ratios = plain.flatMap((result) => ratioRows(result, setup.tool === 'wrk'));
  const costs = footprint.map(({ title, value, unit, limit }) => [
    title,
    `${value < 20 ? fixed(value, 1) : whole(value)} ${unit}`,
    limit ? verdict(`${whole(limit)} ${unit}`, value <= limit) : '',
  ]);
  const sections = [
    ['Ratios', ['Work', 'Pair', 'Rate (quartiles)', 'CPU for the same work', 'Target'], ratios],
    ['Rates', heads, plain.flatMap(entryRows)],
    ['Pipelined', heads, results.filter((result) => result.isPipelined).flatMap(entryRows)],
    ['Memory and time', ['What', 'Measured', 'Target'], costs],
  ];
  const isAnyLimited = results.some(({ entries }) => entries.some((entry) => entry.isLoadLimited));
  return `${[
    `${setup.hardware}; ${setup.versions}. Load: ${setup.tool}, ${setup.rounds} rounds, ${setup.isPinned ? 'pinned' : 'not pinned'}.`,
    setup.skipped.length > 0 && `Skipped, as not on PATH: ${setup.skipped.join(', ')}.`,
    ...sections.map(([title, sectionHeads, rows]) => rows.length > 0 && `### ${title}\n\n${table(sectionHeads, rows)}`),
    isAnyLimited &&
      '† The server was idle for over a tenth of the time, so the load generator set this rate. Compare the CPU instead.',
  ]
    .filter(Boolean)
    .join('\n\n')}\n`;
}

const PANEL = { width: 420, label: 120, bar: 220, row: 24, top: 56 };
const escapeXml = (text) => text.replace(/[<&"]/g, (special) => `&#${special.charCodeAt(0)};`);

/** The panels of the chart, two to a row. */
const HEADLINES = {
  'node-helper': 'Node 26: a handler that awaits, log off',
  helper: 'uWebSockets.js: the same',
  'node-stack': 'Node 26: a handler that awaits, log on',
  stack: 'uWebSockets.js: the same',
  'node-file': 'Node 26: a cached 1 KB file, log off',
  'file-1k': 'uWebSockets.js: the same',
};

function panel({ title, entries }, left, top) {
  const ranked = entries.filter((entry) => !entry.error).sort((one, other) => other.rate - one.rate);
  const bars = ranked.map(({ name, rate, isLoadLimited }, row) => {
    const [y, width] = [PANEL.top + row * PANEL.row, Math.max(1, Math.round((rate / ranked[0].rate) * PANEL.bar))];
    return `<text x="${PANEL.label - 8}" y="${y + 13}" text-anchor="end">${escapeXml(name)}</text>
<rect x="${PANEL.label}" y="${y}" width="${width}" height="17" rx="2" fill="${name === 'Turnpike' ? '#0b6b4b' : '#aab4ae'}"/>
<text x="${PANEL.label + width + 6}" y="${y + 13}">${whole(rate)}${isLoadLimited ? ' †' : ''}</text>`;
  });
  return `<g transform="translate(${left} ${top})">
<text x="16" y="32" font-size="15" font-weight="bold">${escapeXml(title)}</text>
${bars.join('\n')}
</g>`;
}

export function chart({ setup, results }) {
  const headline = Object.entries(HEADLINES).flatMap(([id, title]) =>
    results.filter((result) => result.id === id).map((result) => ({ ...result, title })),
  );
  const shown = headline.length === Object.keys(HEADLINES).length ? headline : results.slice(0, 4);
  const panels = [];
  let top = 0;
  for (let first = 0; first < shown.length; first += 2) {
    const pair = shown.slice(first, first + 2);
    panels.push(...pair.map((result, column) => panel(result, column * PANEL.width, top)));
    top += PANEL.top + Math.max(...pair.map(({ entries }) => entries.length)) * PANEL.row;
  }
  const [width, height] = [2 * PANEL.width, top + 52];
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="system-ui, sans-serif" font-size="13" fill="#1c2622">
<title>Requests a second</title>
<rect width="100%" height="100%" rx="8" fill="#fff"/>
${panels.join('\n')}
<text x="16" y="${height - 30}" font-size="11" fill="#53625a">Requests a second on one core, under ${setup.tool}. On uWebSockets.js, every server runs on ${setup.versions.split(',')[0]}.</text>
<text x="16" y="${height - 14}" font-size="11" fill="#53625a">A bare server has no framework. † The load generator set the rate.</text>
</svg>
`;
}
