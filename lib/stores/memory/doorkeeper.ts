/** How many keys are remembered for each entry in the store. */
const KEYS_PER_ENTRY = 4;

const FEWEST_KEYS = 1024;

/**
 * Remembers which keys have missed lately, in four bytes each. A key's hash overwrites one of its two slots, so
 * the older a miss is, the likelier it is forgotten. The choice is random, or keys that share their slots and
 * come in turn would keep each other out for ever.
 */
export class Doorkeeper {
  readonly #hashes: Int32Array;

  constructor(entries: number) {
    this.#hashes = new Int32Array(Math.max(KEYS_PER_ENTRY * entries, FEWEST_KEYS));
  }

  /** Returns true if the key has knocked before. */
  knock(name: string): boolean {
    const [hashes, hash] = [this.#hashes, fnv1a(name)];
    const first = 2 * ((hash >>> 0) % (hashes.length / 2));
    if (hashes[first] === hash || hashes[first + 1] === hash) return true;
    hashes[first + Math.round(Math.random())] = hash;
    return false;
  }
}

function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}
