/** What the clients saw, on the one clock of the process that they run in. */
export class History {
  reads = 0;
  hits = 0;
  /** By application. */
  hitsBy = new Map();
  rejected = 0;
  /** What went wrong with each request that did not get a 200. */
  failures = [];
  /** For each item that a read showed: when the read began, the item, and its version. */
  #shown = [];
  /** By item, in the order of their arrival. */
  #acknowledgements = new Map();
  /** The versions that the database has taken back, and from when they must not be shown. */
  #withdrawn = [];

  read(app, beganAt, items, versions, isHit) {
    this.reads += 1;
    this.hits += isHit;
    this.hitsBy.set(app, (this.hitsBy.get(app) ?? 0) + isHit);
    this.#shown.push({ beganAt, items, versions });
  }

  wrote(item, { version, isAcknowledged }) {
    if (!isAcknowledged) return void this.rejected++;
    const list = this.#acknowledgements.get(item) ?? [];
    const newest = Math.max(version, list.at(-1)?.newest ?? 0);
    list.push({ at: performance.now(), newest });
    this.#acknowledgements.set(item, list);
  }

  /** The writes acknowledged since then may have been rolled back, and their versions given out again. */
  forgetWrites(since) {
    for (const [item, list] of this.#acknowledgements)
      this.#acknowledgements.set(
        item,
        list.filter(({ at }) => at < since),
      );
  }

  withdraw(item, version) {
    this.#withdrawn.push({ at: performance.now(), item, version });
  }

  get acknowledged() {
    return [...this.#acknowledgements.values()].flat().length;
  }

  /** The reads that showed a version older than one acknowledged before they began, or one withdrawn by then. */
  staleReads() {
    return this.#shown.filter(({ beganAt, items, versions }) =>
      items.some((item, index) => {
        const due = this.#acknowledgements.get(item)?.findLast(({ at }) => at < beganAt);
        const isShown = (it) =>
          it.item === item && it.version === versions[index] && it.at < beganAt;
        return versions[index] < (due?.newest ?? 0) || this.#withdrawn.some(isShown);
      }),
    );
  }
}
