import type { Checksum, Latest } from '../../checksum';
import { logName } from '../../log-name';
import type { RedisLog } from './log';
import { membersIn } from './calls';
import { CHECK, NEWS } from './scripts';
import { Mirror } from './mirror';

/** What the log says of some tags at one moment. */
export interface Reading {
  checksum: Checksum;
  now: number;
  latest: Latest;
}

/**
 * Readings of the log, which all who ask the same within one turn of the event loop share. Each is
 * sent after the last of them has asked, so nobody gets an answer from before their question.
 */
export class Readings {
  readonly mirror = new Mirror();
  readonly #unsent = new Map<object, Promise<unknown>>();
  readonly #updates = { sent: 0, applied: 0 };

  constructor(readonly log: RedisLog) {}

  /** Those who pass the very same list share. */
  of(tags: readonly string[]): Promise<Reading> {
    return this.#shared(tags, async () => {
      const { checksum, now, rest } = await this.log.read(CHECK, tags.map(logName));
      const [hard = 0, soft = 0] = rest.map(Number);
      return { checksum, now, latest: { hard, soft } };
    });
  }

  /** Brings the mirror up to date, and resolves with the time. */
  updateMirror(): Promise<number> {
    return this.#shared(this.mirror, this.#update);
  }

  readonly #update = async (): Promise<number> => {
    const [from, number] = [this.mirror.position, ++this.#updates.sent];
    const { checksum, floor, now, rest } = await this.log.read(NEWS, [from.epoch, from.stamp]);
    // In a cluster an answer may be overtaken, and then be that of a primary that has gone.
    if (number > this.#updates.applied) {
      this.#updates.applied = number;
      const changes = Number(rest[0]) === 1 ? membersIn(rest[1] as string[]) : undefined;
      this.mirror.update(from, { checksum, floor, changes });
    }
    return now;
  };

  #shared<T>(question: object, send: () => Promise<T>): Promise<T> {
    const unsent = this.#unsent.get(question) as Promise<T> | undefined;
    if (unsent) return unsent;
    const answer = this.log.connection.batch.add(() => {
      this.#unsent.delete(question);
      return send();
    });
    this.#unsent.set(question, answer);
    return answer;
  }
}
