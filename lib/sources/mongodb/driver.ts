// The documented parts of the package `mongodb` that the source uses. Its own types need not be installed.

export type Document = Record<string, unknown>;

export interface Timestamp {
  /** In seconds. */
  t: number;
  /** Counts the operations within that second. */
  i: number;
}

export interface Bson {
  serialize(document: object, options?: object): Uint8Array;
  deserialize(bytes: Uint8Array, options?: object): Document;
  Timestamp: new (parts: Timestamp) => Timestamp;
}

export interface Client {
  connect(): Promise<unknown>;
  close(): Promise<void>;
  startSession(options: object): object;
  db(name: string): { command(command: object, options?: object): Promise<unknown> };
}

export interface Driver {
  MongoClient: new (url: string, options?: object) => Client;
  BSON: Bson;
}

/** What a server says of itself. */
export interface Hello {
  isWritablePrimary?: boolean;
  maxWireVersion: number;
  /** `isdbgrid` for `mongos`. */
  msg?: string;
  /** Its id changes when the server restarts. */
  topologyVersion?: { processId: { toString(): string } };
  // A standalone server has none of the rest.
  setName?: string;
  hosts?: string[];
  passives?: string[];
  arbiters?: string[];
  electionId?: { toString(): string };
  lastWrite?: { opTime: { ts: Timestamp }; majorityOpTime: { ts: Timestamp } };
}

/** A reply that opens a cursor, or goes on with one. */
export interface CursorReply<Item = Document> {
  cursor: {
    id: number | bigint | { toString(): string };
    firstBatch?: Item[];
    nextBatch?: Item[];
    postBatchResumeToken?: { _data: string };
  };
}

export function isExhausted({ cursor }: CursorReply<unknown>): boolean {
  return cursor.id.toString() === '0';
}

/** One number that keeps the order of timestamps. */
export function timeOf({ t, i }: Timestamp): bigint {
  return (BigInt(t >>> 0) << 32n) | BigInt(i >>> 0);
}

/** The same within the precision of a number. No server does four million operations in a second. */
export function positionOf(time: bigint): number {
  return Number(time >> 32n) * 2 ** 22 + Math.min(Number(time & 0xffffffffn), 2 ** 22 - 1);
}

/** The time of a write, by its reply. For another command, that of the server's latest write. */
export function operationTimeOf(reply: unknown): bigint | undefined {
  const { operationTime } = (reply ?? {}) as { operationTime?: Timestamp | null };
  return operationTime ? timeOf(operationTime) : undefined;
}
