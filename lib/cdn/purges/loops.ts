import { sleep } from '../../node/timers';

/** Work that repeats until it is stopped, and keeps no process alive. */
export class Loops {
  isStopped = false;
  readonly #turns = new Set<Promise<void>>();

  /** `work` must not reject. `pause` is in milliseconds. Resolves when the first turn has ended. */
  async start(pause: number, work: () => Promise<void>): Promise<void> {
    if (this.isStopped) return;
    const turn = work();
    this.#turns.add(turn);
    await turn;
    this.#turns.delete(turn);
    void sleep(pause, { ref: false }).then(() => void this.start(pause, work));
  }

  /** Resolves when the turns that are under way have ended. */
  async stop(): Promise<void> {
    this.isStopped = true;
    await Promise.all(this.#turns);
  }
}
