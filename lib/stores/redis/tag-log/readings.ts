import type { Checksum, Latest, TagStamps } from '../../checksum';
import { logName } from '../../hash';
import type { Stamp } from '../../stamp';
import { membersIn } from './calls';
import type { RedisLog } from './log';
import { Mirror } from './mirror';
import { CHANGES, CHECK } from './scripts';

/** The log's state for some tags at one moment. */
interface Reading {
  checksum: Checksum;
  now: number;
  floor: Stamp;
  latest: Latest;
  /** The tags that have been invalidated since the stamp that was asked about. */
  news: TagStamps[];
}

/**
 * Shares identical log reads within one event loop turn. A read is sent after its last caller has
 * joined, so no caller gets a result older than its call.
 */
export class Readings {
  readonly mirror = new Mirror();
  readonly #unsent = new Map<object, Promise<unknown>>();
  readonly #updates = { sent: 0, applied: 0 };

  constructor(readonly log: RedisLog) {}

  /** Calls share a read if `tags` is the same array object. `since` is the stamp of their checksum. */
  of(tags: readonly string[], since: Stamp): Promise<Reading> {
    return this.#shared(tags, async () => {
      const args = [since, ...tags.map(logName)];
      const { checksum, now, floor, rest } = await this.log.read(CHECK, args);
      const latest = { hard: Number(rest[0]), soft: Number(rest[1]) };
      const news = (rest[2] as unknown[][]).map((numbers) => {
        const [index = 0, hard = 0, soft = 0] = numbers.map(Number);
        return { tag: tags[index] as string, hard, soft };
      });
      return { checksum, now, floor, latest, news };
    });
  }

  /** `changes` is absent if there were too many, or the epoch has changed. */
  async changesSince({ epoch, stamp }: Checksum) {
    const { checksum, floor, now, rest } = await this.log.read(CHANGES, [epoch, stamp]);
    const changes = Number(rest[0]) === 1 ? membersIn(rest[1] as string[]) : undefined;
    return { checksum, floor, now, changes };
  }

  /** Resolves with Redis's time. */
  updateMirror(): Promise<number> {
    return this.#shared(this.mirror, this.#update);
  }

  readonly #update = async (): Promise<number> => {
    const [from, number] = [this.mirror.position, ++this.#updates.sent];
    const read = await this.changesSince(from);
    // In a cluster, replies can arrive out of order, and a late one may be from a former primary.
    if (number > this.#updates.applied) {
      this.#updates.applied = number;
      this.mirror.update(from, read);
    }
    return read.now;
  };

  #shared<T>(readId: object, send: () => Promise<T>): Promise<T> {
    const unsent = this.#unsent.get(readId) as Promise<T> | undefined;
    if (unsent) return unsent;
    const answer = this.log.connection.batch.add(() => {
      this.#unsent.delete(readId);
      return send();
    });
    this.#unsent.set(readId, answer);
    return answer;
  }
}
