/** An invalidation: the log's members to stamp, or everything. */
export type Change = readonly string[] | 'all';

/** Beyond this, the backlog collapses into one `clear()`. */
const MOST_MEMBERS = 10_000;

/** The invalidations that Redis has not confirmed. */
export class Backlog {
  #members: Set<string> | 'all' = new Set();

  add(change: Change): void {
    if (this.#members === 'all') return;
    if (change !== 'all') for (const member of change) this.#members.add(member);
    if (change === 'all' || this.#members.size > MOST_MEMBERS) this.#members = 'all';
  }

  async deliver(send: (change: Change) => Promise<void>): Promise<void> {
    const change = this.#members === 'all' ? 'all' : [...this.#members];
    if (change.length === 0) return;
    this.#members = new Set();
    try {
      await send(change);
    } catch (error) {
      this.add(change);
      throw error;
    }
  }
}
