import { performance } from '../../../node/timers';
import { LONGEST_DELAY } from '../../shared/poller';
import { codeOf, type Connection } from '../database/connection';
import { isExhausted, timeOf, type CursorReply } from '../driver';
import { PROJECTION, type ChangeEvent } from './events';

const COLLECTION = '$cmd.aggregate';

/** The oplog no longer reaches back that far, an event is too large, or the stream cannot go on. */
const GAPS: unknown[] = [136, 280, 286, 10334];

const NO_SUCH_CURSOR = 43;

/** A longer backlog is not worth reading. */
const MOST_EVENTS = 20_000;

/** The longest that the server waits for an event, in milliseconds. Writes to other databases bring none. */
const LONGEST_WAIT = 32;

const STALLED =
  'Its latest writes have not reached a majority of the replica set, and until then they are not reported';

/**
 * A change stream on the database, which is read only during polls. It goes by times, and not by resume
 * tokens, since only a time can be compared with that of the latest write.
 */
export class ChangeStream {
  /** Present while the server has a cursor for the events after `time`. */
  #cursor: { id: bigint; time: bigint } | undefined;

  constructor(readonly connection: Connection) {}

  /** Passes on the events after `since`, up to `until` or later. Returns false if some are lost. */
  async read(
    since: bigint,
    until: bigint,
    onEvent: (event: ChangeEvent) => void,
  ): Promise<boolean> {
    if (this.#cursor?.time !== since) this.close();
    const wasOpen = this.#cursor !== undefined;
    try {
      if (await this.#read(since, until, onEvent)) return true;
      this.close();
      return false;
    } catch (error) {
      this.close();
      if (GAPS.includes(codeOf(error))) return false;
      // The server ends a cursor that has long been idle.
      if (wasOpen && codeOf(error) === NO_SUCH_CURSOR) return this.read(since, until, onEvent);
      throw error;
    }
  }

  /** Call it if what has been read was not invalidated, and so has to be read again. */
  close(): void {
    const id = this.#cursor?.id;
    this.#cursor = undefined;
    if (id) this.connection.runIfOpen({ killCursors: COLLECTION, cursors: [id] });
  }

  async #read(
    since: bigint,
    until: bigint,
    onEvent: (event: ChangeEvent) => void,
  ): Promise<boolean> {
    let [count, wait, reached, movedAt] = [0, 1, since, performance.now()];
    // The first token has the time that was asked for, even if that has yet to come. So this is no later one.
    let start: object = { startAtOperationTime: this.#timestampOf(since) };
    // Opening it shows a missing privilege at once, and not only after the first write.
    while (reached < until || !this.#cursor) {
      const id = this.#cursor?.id;
      const reply = await this.connection.run<CursorReply<ChangeEvent>>(
        id
          ? { getMore: id, collection: COLLECTION, maxTimeMS: wait, batchSize: 5000 }
          : {
              aggregate: 1,
              pipeline: pipelineFrom(start, this.connection.settings.ignore),
              cursor: {},
            },
      );
      const events = reply.cursor.firstBatch ?? reply.cursor.nextBatch ?? [];
      this.#cursor = isExhausted(reply)
        ? undefined
        : { id: this.connection.idOf(reply), time: until };
      if ((count += events.length) > MOST_EVENTS) return false;
      for (const event of events) if (timeOf(event.clusterTime) > since) onEvent(event);
      // Dropping the database ends the stream.
      if (!this.#cursor) {
        if (events.length === 0) return false;
        start = { startAfter: events.at(-1)?.token };
        continue;
      }

      // The events of a transaction share a time, and may be spread over batches.
      reached = timeOfToken(reply) - (events.length > 0 ? 1n : 0n);
      if (events.length > 0) [wait, movedAt] = [1, performance.now()];
      else wait = Math.min(2 * wait, LONGEST_WAIT);
      if (reached < until && performance.now() - movedAt > LONGEST_DELAY) throw new Error(STALLED);
    }
    return true;
  }

  #timestampOf(time: bigint): object {
    const parts = { t: Number(time >> 32n), i: Number(time & 0xffffffffn) };
    return new this.connection.driver.BSON.Timestamp(parts);
  }
}

function pipelineFrom(start: object, ignored: readonly string[]): object[] {
  const isIgnored = {
    'ns.coll': { $in: ignored },
    operationType: { $in: ['insert', 'update', 'replace', 'delete'] },
  };
  return [
    { $changeStream: { ...start, showExpandedEvents: true } },
    { $match: { $nor: [isIgnored] } },
    { $project: PROJECTION },
  ];
}

/** A resume token begins with a byte for the type, and then has the timestamp. */
function timeOfToken({ cursor }: CursorReply<unknown>): bigint {
  const [token] = Object.values(cursor.postBatchResumeToken ?? {});
  const [hex] = /(?<=^82)[\da-f]{16}/i.exec(String(token)) ?? [];
  if (!hex) throw new Error('Its resume tokens have a form that is not known. Upgrade tagstamp');
  return BigInt(`0x${hex}`);
}
