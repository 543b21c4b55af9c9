import { namedChannel } from './channels.js';

export interface Readings {
  /** Counts since the previous reading. */
  cacheHits: number;
  cacheMisses: number;
  /** Levels now. */
  cacheBytes: number;
  hashQueue: number;
  openSockets: number;
}

/** A channel holds the list, so that the meters of every copy of Turnpike in the process are on it. */
const meters = namedChannel<Readings>('readings');

/** Registers a function that adds the figures of a cache or a pool to each reading. */
export function addMeter(addTo: (readings: Readings) => void): void {
  meters.subscribe(addTo);
}

export function takeReadings(): Readings {
  const readings = { cacheHits: 0, cacheMisses: 0, cacheBytes: 0, hashQueue: 0, openSockets: 0 };
  meters.publish(readings);
  return readings;
}
