import { peerAt, type Peer } from '../../../engine/unfollowed';
import { isPlainObject } from '../../../config/check';
import type { Method } from '../../../node/response';
import type { CommandKind } from '../commands';
import { operationTimeOf, type Bson, type CursorReply, type Document, type Hello } from '../driver';
import {
  bytesOf,
  sequenceOf,
  type CommandArguments,
  type CommandOptions,
  type DriverConnection,
} from './patches';

/** One command of the application, on the connection that it has been given. */
export class Operation {
  readonly database: string;
  /** As the driver has built it, with the application's own objects. */
  readonly command: Document;
  readonly isInTransaction: boolean;
  readonly #namespace: object;
  readonly #options: CommandOptions;

  constructor(
    readonly kind: CommandKind,
    [namespace, command, options = {}]: CommandArguments,
    readonly connection: DriverConnection,
    readonly hello: Hello,
    /** The connection's `command`, without the hook. */
    readonly send: Method,
    readonly bson: Bson,
  ) {
    [this.#namespace, this.database, this.command, this.#options] = [
      namespace,
      namespace.db,
      command,
      options,
    ];
    this.isInTransaction = Boolean(options.session?.inTransaction());
  }

  get session(): object | undefined {
    return this.#options.session;
  }

  get isInSnapshot(): boolean {
    const { level } = (this.command.readConcern ?? {}) as { level?: string };
    return Boolean(this.#options.session?.snapshotEnabled) || level === 'snapshot';
  }

  /** True if a secondary would refuse it. */
  get needsPrimary(): boolean {
    const { readPreference = 'primary', directConnection } = this.#options;
    const mode = typeof readPreference === 'string' ? readPreference : readPreference.mode;
    return mode === 'primary' && !directConnection;
  }

  /** True if the server sends no reply, and may not have run it yet. */
  get isUnacknowledged(): boolean {
    return this.#writeConcern.w === 0;
  }

  /**
   * True if a change stream has the write as soon as it is answered. Otherwise that can take a tenth of a
   * second, until the journal is written. A set with arbiters may wait for no majority by default.
   */
  get isCommittedAtOnce(): boolean {
    const { w = this.hello.arbiters ? 1 : 'majority' } = this.#writeConcern;
    return w === 'majority';
  }

  get #writeConcern(): { w?: unknown } {
    return this.command.writeConcern ?? {};
  }

  get peer(): Peer {
    const [, host = this.connection.address, port] =
      /^\[?(.*?)\]?:(\d+)$/.exec(this.connection.address) ?? [];
    return peerAt(host, port);
  }

  /** The command as the server gets it, in plain objects and the driver's classes. */
  asSent(): Document {
    const { ignoreUndefined = false, serializeFunctions } = this.#options;
    const members = Object.entries(this.command).map(([name, it]): [string, unknown] => [
      name,
      sequenceOf(it)?.map((bytes) => this.#parse(bytes)) ?? it,
    ]);
    return this.#parse(
      this.bson.serialize(Object.fromEntries(members), { ignoreUndefined, serializeFunctions }),
    );
  }

  /** A reply in the same form, whatever the application's options make of it. */
  replyOf(given: unknown): CursorReply {
    const bytes = bytesOf(given);
    if (bytes) return this.#parse(bytes) as unknown as CursorReply;
    const { cursor } = given as Partial<CursorReply>;
    const firstBatch = cursor?.firstBatch?.map((it) => (isPlainObject(it) ? it : this.#parse(it)));
    return (cursor ? { cursor: { ...cursor, firstBatch } } : {}) as CursorReply;
  }

  /** How far the server has applied the oplog. */
  async appliedTime(): Promise<bigint> {
    return operationTimeOf(await this.send(this.#namespace, { ping: 1 }, {})) ?? 0n;
  }

  #parse(bytes: Uint8Array): Document {
    return this.bson.deserialize(bytes, { bsonRegExp: true, validation: { utf8: false } });
  }
}
