import fc from 'fast-check';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 8000), numRuns: 300 });

// Servers write straight to the streams. Passed to the console, their lines are shown only for a test that fails.
for (const stream of [process.stdout, process.stderr]) {
  stream.write = (chunk, ...rest) => {
    if (chunk.length > 0) console.error(String(chunk).trimEnd());
    rest.find((argument) => typeof argument === 'function')?.();
    return true;
  };
}
