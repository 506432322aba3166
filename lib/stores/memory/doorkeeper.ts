/** How many keys are remembered for each entry in the store. */
const KEYS_PER_ENTRY = 4;

const FEWEST_KEYS = 1024;

/**
 * Remembers which keys have missed lately, in four bytes each. A key's hash overwrites whichever one had its
 * slot, so the older a miss is, the likelier it is forgotten.
 */
export class Doorkeeper {
  readonly #hashes: Int32Array;

  constructor(entries: number) {
    this.#hashes = new Int32Array(Math.max(KEYS_PER_ENTRY * entries, FEWEST_KEYS));
  }

  /** Returns true if the key has knocked before. */
  knock(name: string): boolean {
    const hash = fnv1a(name);
    const slot = (hash >>> 0) % this.#hashes.length;
    const isKnown = this.#hashes[slot] === hash;
    this.#hashes[slot] = hash;
    return isKnown;
  }
}

function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}
