// What the randomised test can do, and a seeded choice among it.
import { createHash } from 'node:crypto';

export const BODY_LIMIT = 3_000_000;
export const SIZES = [0, 1, 2, 700, 4096, 12_288, 12_289, 16_384, 33_000, 70_000, 600_000, 2_500_000];

// The block is not a power of two long, so that a misplaced buffer shows.
const CONTENT = Buffer.alloc(2 * BODY_LIMIT, createHash('shake256', { outputLength: 4099 }).digest('hex'));
export const content = (size) => CONTENT.subarray(0, size);

const IGNORING_HANDLERS = ['sync', 'async', 'slow', 'throws'];
const READING_HANDLERS = ['buffers', 'streams', 'reads late'];
const REPLIES = ['empty', 'bytes', 'string', 'closing', 'file', 'stream', 'web', 'sized', 'failing', 'echo'];
const MANNERS = ['polite', 'polite', 'reads late', 'pauses its upload', 'leaves', 'resets', 'never reads', 'pipelines'];

/** The same seed always gives the same sequence of choices. */
export function chooser(seed) {
  let count = 0;
  return (choices) => choices[createHash('sha1').update(`${seed} ${count++}`).digest().readUInt32LE() % choices.length];
}

export function planExchange(pick) {
  const upload = pick(['none', 'none', 'sized', 'chunked', 'expecting']);
  const reply = pick(REPLIES);
  const size = pick(SIZES);
  return {
    method: upload === 'none' ? pick(['GET', 'GET', 'HEAD']) : 'POST',
    upload,
    uploadSize: upload === 'none' ? 0 : pick([...SIZES, BODY_LIMIT + 1]),
    handler: pick(reply === 'echo' ? IGNORING_HANDLERS : [...IGNORING_HANDLERS, ...READING_HANDLERS]),
    reply,
    size,
    step: Math.max(Math.ceil(size / 200), pick([1, 5000, 16_384, 300_000])),
    manner: pick(MANNERS),
    /** How much of the upload is sent before a pause or a departure. */
    share: pick([0, 0.3, 0.999, 1]),
    delayMs: pick([0, 1, 5, 20, 80]),
    isSocket: pick([false, false, false, false, true]),
  };
}
