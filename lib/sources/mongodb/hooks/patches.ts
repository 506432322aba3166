// The driver has no hook that sees a command in its caller's async context, or that can hold a reply back.
// So the source wraps methods of classes that the driver does not export. If one is gone, nothing is stored.
import { dirname, join } from 'node:path';
import { isPlainObject } from '../../../config/check';
import { tried } from '../../../util';
import type { Client, Document, Driver, Hello } from '../driver';

/** The prototypes. */
export interface Internals {
  connection: object;
  pool: object;
  server: object;
  topology: object;
}

/** One of the application's connections. */
export interface DriverConnection {
  /** Such as `db.example.com:27017`. */
  address: string;
  /** Absent until the handshake has ended. */
  hello: Hello | null;
}

/** The arguments of its `command`. */
export type CommandArguments = [ns: { db: string }, command: Document, options?: CommandOptions];

export interface CommandOptions {
  session?: { inTransaction(): boolean; snapshotEnabled?: boolean };
  readPreference?: { mode?: string } | string;
  directConnection?: boolean;
  ignoreUndefined?: boolean;
  serializeFunctions?: boolean;
}

const ENTRY = /[\\/]lib[\\/]index\.js$/;

/** Each loaded copy of the driver, with its internals. A bundled one is not among them. */
export function loadedDrivers(): { driver: unknown; internals: Internals }[] {
  return Object.keys(require.cache).flatMap((file) => {
    if (!file.includes('mongo') || !ENTRY.test(file)) return [];
    const [connection, pool, server, topology] = [
      prototypeIn(file, 'cmap/connection.js', 'Connection'),
      prototypeIn(file, 'cmap/connection_pool.js', 'ConnectionPool'),
      prototypeIn(file, 'sdam/server.js', 'Server'),
      prototypeIn(file, 'sdam/topology.js', 'Topology'),
    ];
    const driver: unknown = require.cache[file]?.exports;
    return connection && pool && server && topology
      ? { driver, internals: { connection, pool, server, topology } }
      : [];
  });
}

function prototypeIn(entry: string, file: string, name: string): object | undefined {
  const exported = require.cache[join(dirname(entry), file)]?.exports as
    Record<string, { prototype?: object }> | undefined;
  return exported?.[name]?.prototype;
}

/** The same from a client that is connected. */
export function internalsOf(client: Client): Internals | undefined {
  type Pool = { options: { connectionType: { prototype: object } } };
  return tried(() => {
    const { topology } = client as Client & {
      topology: { s: { servers: Map<string, { pool: Pool }> } };
    };
    const [server] = [...topology.s.servers.values()] as [{ pool: Pool }];
    const { pool } = server;
    return {
      connection: pool.options.connectionType.prototype,
      pool: Object.getPrototypeOf(pool) as object,
      server: Object.getPrototypeOf(server) as object,
      topology: Object.getPrototypeOf(topology) as object,
    };
  });
}

/** Returns the first member that the hooks need, and that is gone. */
export function missingIn({ connection, pool, server, topology }: Internals): string | undefined {
  const members = {
    'Connection.command': Reflect.get(connection, 'command') as unknown,
    'Connection.hello': Reflect.get(
      Object.getOwnPropertyDescriptor(connection, 'hello') ?? {},
      'set',
    ) as unknown,
    'ConnectionPool.checkOut': Reflect.get(pool, 'checkOut') as unknown,
    'ConnectionPool.createConnection': Reflect.get(pool, 'createConnection') as unknown,
    'Server.command': Reflect.get(server, 'command') as unknown,
    'Topology.selectServer': Reflect.get(topology, 'selectServer') as unknown,
  };
  return Object.entries(members).find(([, it]) => typeof it !== 'function')?.[0];
}

/** Absent for recent drivers, whose metadata is a promise. It makes a client that never connects. */
export function versionOf({ MongoClient }: Partial<Driver>): string | undefined {
  type Options = { options: { metadata: { driver: { version: string } } } };
  return tried(
    () =>
      MongoClient &&
      (new MongoClient('mongodb://localhost') as Client & Options).options.metadata.driver.version,
  );
}

/** From 6.7 on, a reply may be an object that parses its bytes on demand. */
export function bytesOf(reply: unknown): Uint8Array | undefined {
  const { toBytes } = reply as { toBytes?: () => Uint8Array };
  return typeof toBytes === 'function' ? toBytes.call(reply) : undefined;
}

/** A command may have its documents or statements as bytes: a header, and then one chunk for each. */
export function sequenceOf(member: unknown): Uint8Array[] | undefined {
  const { chunks } = (member ?? {}) as { chunks?: unknown };
  return !isPlainObject(member) && Array.isArray(chunks)
    ? (chunks.slice(1) as Uint8Array[])
    : undefined;
}
