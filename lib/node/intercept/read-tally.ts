/** The keys that were listed, and how often each name has been read since. */
interface Listing {
  keys: readonly string[];
  values: Map<string, number>;
  presences: Map<string, number>;
}

/**
 * Tells the keys that code asks for by name from those that it only passes while copying an object.
 * A copy lists the keys, and then reads each equally often. Any read beyond that was by name.
 */
export class ReadTally {
  readonly #named = new Set<string>();
  #listing: Listing | undefined;

  /** For a read that is certainly by name. */
  addName(name: string): void {
    this.#named.add(name);
  }

  addValue(name: string): void {
    this.#add(name, this.#listing?.values);
  }

  /** For `in`, `hasOwnProperty` and the like. */
  addPresence(name: string): void {
    this.#add(name, this.#listing?.presences);
  }

  addListing(keys: readonly string[]): void {
    if (this.#listing) for (const name of namedSince(this.#listing)) this.#named.add(name);
    this.#listing = { keys, values: new Map(), presences: new Map() };
  }

  names(): Iterable<string> {
    return this.#listing ? new Set([...this.#named, ...namedSince(this.#listing)]) : this.#named;
  }

  #add(name: string, counts: Map<string, number> | undefined): void {
    if (counts) counts.set(name, (counts.get(name) ?? 0) + 1);
    else this.#named.add(name);
  }
}

function* namedSince({ keys, values, presences }: Listing): Iterable<string> {
  const listed = new Set(keys);
  for (const counts of [values, presences]) {
    const copies = Math.min(...keys.map((key) => counts.get(key) ?? 0));
    for (const [name, count] of counts) if (count > copies || !listed.has(name)) yield name;
  }
}
