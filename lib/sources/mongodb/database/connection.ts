import type { TagstampError } from '../../../errors';
import { IGNORED } from '../../../engine/scope';
import { storage } from '../../../node/context';
import { failure } from '../../shared/failure';
import { isExhausted, type Client, type CursorReply, type Driver } from '../driver';
import type { MongodbSettings } from '../options';

/** These win over the URL's. Times are milliseconds. */
const OPTIONS = {
  appName: 'tagstamp',
  readPreference: 'primary',
  minPoolSize: 0,
  maxPoolSize: 8,
  serverSelectionTimeoutMS: 2000,
  connectTimeoutMS: 5000,
  socketTimeoutMS: 5000,
};

interface Open {
  client: Client;
  ready: Promise<unknown>;
  session?: object;
}

/** The source's own client. It connects when it is used, and again after `close`. */
export class Connection {
  #open: Open | undefined;

  constructor(
    readonly driver: Driver,
    readonly settings: MongodbSettings,
    /** Called with each new client, once it has a server. */
    readonly connected: (client: Client) => void,
  ) {}

  /** A cursor can be read only in the session that has opened it, so all commands share one. */
  run<Reply>(command: object): Promise<Reply> {
    return storage.run(IGNORED, async () => {
      const open = (this.#open ??= this.#connect());
      await open.ready.catch((error: unknown) =>
        this.close().then(() => Promise.reject(error as Error)),
      );
      const session = (open.session ??= open.client.startSession({ causalConsistency: false }));
      return open.client.db(this.settings.database).command(command, { session }) as Promise<Reply>;
    });
  }

  /** For a command whose outcome does not matter. */
  runIfOpen(command: object): void {
    if (this.#open) this.run(command).catch(() => undefined);
  }

  /** All the results of a command such as `listCollections`, whose cursor has the name `collection`. */
  async list<Item>(command: object, collection: string): Promise<Item[]> {
    let reply = await this.run<CursorReply<Item>>(command);
    const items = reply.cursor.firstBatch ?? [];
    while (!isExhausted(reply)) {
      reply = await this.run({ getMore: this.idOf(reply), collection });
      items.push(...(reply.cursor.nextBatch ?? []));
    }
    return items;
  }

  /** The server takes a cursor's id only as a 64-bit integer. */
  idOf({ cursor }: CursorReply<unknown>): bigint {
    return BigInt(cursor.id.toString());
  }

  async close(): Promise<void> {
    const client = this.#open?.client;
    this.#open = undefined;
    await storage.run(IGNORED, () => client?.close().catch(() => undefined));
  }

  #connect(): Open {
    const client = new this.driver.MongoClient(this.settings.url, OPTIONS);
    return { client, ready: client.connect().then(() => this.connected(client)) };
  }
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** What to do about an error of MongoDB, by its code. */
const REMEDIES = new Map<unknown, string>([
  [
    13,
    "The source's user needs the role read on the database, or the actions find, changeStream, listCollections and listIndexes.",
  ],
  [18, "Check the user, the password and the authSource in the source's connection."],
]);

export function sourceFailure(what: string, cause: unknown): TagstampError {
  return failure(what, cause, REMEDIES.get(codeOf(cause)));
}
