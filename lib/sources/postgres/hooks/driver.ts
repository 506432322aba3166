// The hooks in the application's `pg`. They stay for the life of the process, and serve all sources.
import type { Client } from 'pg';
import { AmbientRendering, outsideRendering } from '../../../core/ambient/ambient-rendering';
import type { Source } from '../../source';
import type { Driver } from '../database/connection';
import type { ReadTracker } from '../reads/read-tracker';
import { FAILED, TrackedQuery } from '../reads/tracked-query';
import { SessionWrites, type WriteListener } from '../writes/session-writes';
import { isLeftAlone } from './own-clients';
import { notePrismaQuery } from './prisma';
import { callAndWatch, queryOf, sendQuery, type Method, type QueryConfig } from './query-call';
import { Session, type Query } from './session';

const trackers = new Map<Source, ReadTracker>();
const writeListeners = new Set<WriteListener>();
const sessions = new WeakMap<object, Session>();
const hooked = new WeakSet<object>();

const CREATES_TEMPORARY = /\btemp(?:orary)?\s|\bpg_temp\b/i;

/** Returns a function that ends the subscription. */
export function subscribe(source: Source, reads: ReadTracker, writes: WriteListener): () => void {
  trackers.set(source, reads);
  writeListeners.add(writes);
  return () => {
    trackers.delete(source);
    writeListeners.delete(writes);
  };
}

export function isHooked({ Client }: Driver): boolean {
  return hooked.has(Client);
}

export function hookDriver(driver: Driver): void {
  if (isHooked(driver)) return;
  const { Client, Pool } = driver;
  hooked.add(Client);
  const query = Reflect.get(Client.prototype, 'query') as Method;

  function sessionOf(client: Client, isNew: boolean): Session {
    let session = sessions.get(client);
    if (!session) {
      session = new Session(client, isNew, query.bind(client), new SessionWrites(writeListeners));
      sessions.set(client, session);
    }
    return session;
  }

  wrap(Client.prototype, 'query', (send, args, client) =>
    args[0] == null ? send(...args) : onQuery(send, args, sessionOf(client, false)),
  );
  wrap(Client.prototype, 'connect', (connect, args, client) => {
    sessionOf(client, true);
    return onConnect(connect, args);
  });
  wrap(Pool.prototype, 'connect', onConnect);
}

function onQuery(send: Method, args: unknown[], session: Session): unknown {
  const query = queryOf(args, session);
  notePrismaQuery(args[0] as QueryConfig);
  noteTemporaries(query, session);
  const rendering = AmbientRendering.current();
  if (!rendering) return session.submit(query, () => send(...args));

  const own = rendering.sources.flatMap((source) => trackers.get(source) ?? []);
  const tracked = own.length > 0 ? new TrackedQuery(rendering, own, session, query) : undefined;
  tracked?.begin();
  return session.submit(query, () => sendQuery(send, args, (hasFailed) => tracked?.end(hasFailed)));
}

/**
 * A pool calls back from whichever request has freed a connection. And a socket's events would for
 * ever run in the rendering that has opened it.
 */
function onConnect(connect: Method, args: unknown[]): unknown {
  const rendering = AmbientRendering.current();
  return callAndWatch(
    (...bound) => outsideRendering(() => connect(...bound)),
    args,
    (hasFailed) => {
      if (hasFailed && rendering?.sources.length) rendering.markAsUntracked(FAILED);
    },
  );
}

function noteTemporaries({ text = '' }: Query, session: Session): void {
  if (!CREATES_TEMPORARY.test(text) || !/\b(?:create|into)\b/i.test(text)) return;
  const [tracker] = trackers.values();
  session.addTemporaries(tracker?.parser.parse(text).statement.temporaries ?? []);
}

/** Wraps a method on the prototype that defines it. */
function wrap<Self extends object>(
  prototype: Self,
  name: string,
  hook: (original: Method, args: unknown[], self: Self) => unknown,
): void {
  if (!Object.hasOwn(prototype, name))
    return wrap(Object.getPrototypeOf(prototype) as Self, name, hook);
  const apply = (original: Method, self: Self, args: unknown[]): unknown =>
    isLeftAlone(self) ? original.apply(self, args) : hook(original.bind(self), args, self);
  Reflect.set(prototype, name, new Proxy(Reflect.get(prototype, name) as Method, { apply }));
}
