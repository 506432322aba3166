/**
 * A write is seen on its connection, and held back a level further up, once that connection is in the pool
 * again. Otherwise writes that wait for a slow source would use the pool up.
 */
export class Holds {
  readonly #byOutcome = new WeakMap<object, Promise<unknown>>();
  /** Those that no caller has taken yet. */
  readonly #untaken = new Set<Promise<unknown>>();

  /** `outcome` is a connection's reply or error. */
  add(outcome: unknown, until: Promise<unknown>): void {
    this.#byOutcome.set(Object(outcome) as object, until);
    this.#untaken.add(until);
  }

  /** Settles as a server's command does, but not before its hold has ended. */
  async after(command: unknown): Promise<unknown> {
    let outcome: unknown;
    try {
      return (outcome = await command);
    } catch (error) {
      outcome = error;
      throw error;
    } finally {
      const taken = this.#take(outcome);
      if (taken.length > 0) await Promise.all(taken);
    }
  }

  /** The driver may have put an error in the place of the reply. Its command is then the next to end. */
  #take(outcome: unknown): Promise<unknown>[] {
    const own = this.#byOutcome.get(Object(outcome) as object);
    this.#byOutcome.delete(Object(outcome) as object);
    const taken = own ? [own] : [...this.#untaken];
    for (const it of taken) this.#untaken.delete(it);
    return taken;
  }
}
