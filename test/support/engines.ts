// The tests of behaviour run on both engines. Whatever a client can tell apart is in `engine/differences.test.ts`.
export const engine = process.env.TURNPIKE_ENGINE;

/** The engines that load, the best first. The pinned uWebSockets.js has no binary for Node 26 or later. */
export const ALL_ENGINES = Number.parseInt(process.versions.node, 10) < 26 ? ['uws', 'node'] : ['node'];

/** Node's engine is given the idle timeout that is fixed in the other. */
export const TEN_SECONDS_IDLE = engine === 'node' ? { keepAliveMs: 10_000 } : {};
