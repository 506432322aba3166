// The hooks in the application's `pg`. They serve all sources, until the last cache is closed.
import type { Client } from 'pg';
import { Aside, noteStrayRead, Scope } from '../../../engine/scope';
import { isPatched, loadedCopiesOf, patch } from '../../../instrument/patch';
import type { Method } from '../../../node/response';
import { callConnect, isLeftAlone } from '../../shared/calls';
import { Copies } from '../../shared/copies';
import { Subscribers } from '../../shared/subscribers';
import type { Driver } from '../database/connection';
import { isDriver } from '../options';
import type { ReadTracker } from '../reads/read-tracker';
import { TrackedQuery } from '../reads/tracked-query';
import { SessionWrites, type WriteListener } from '../writes/session-writes';
import { checkPg } from './patches';
import { notePrismaQuery } from './prisma';
import { queryOf, sendQuery, type QueryConfig } from './query-call';
import { Session, type Query } from './session';

export const subscribers = new Subscribers<ReadTracker, WriteListener>();
const sessions = new WeakMap<object, Session>();

const MAY_READ = /\bselect\b/i;

const CREATES_TEMPORARY = /\btemp(?:orary)?\s|\bpg_temp\b/i;

export function hookDriver({ Client, Pool }: Driver): void {
  const query = wrap(Client.prototype, 'query', (send, args, client) =>
    args[0] == null ? send(...args) : onQuery(send, args, sessionOf(client, false)),
  );
  wrap(Client.prototype, 'connect', (connect, args, client) => {
    sessionOf(client, true);
    return callConnect(connect, args, false);
  });
  // Only here is the caller known to wait. An ORM's pool opens a client, and may hand over another one first.
  wrap(Pool.prototype, 'connect', (connect, args) => callConnect(connect, args, true));

  function sessionOf(client: Client, isNew: boolean): Session {
    let session = sessions.get(client);
    if (!session) {
      session = new Session(
        client,
        isNew,
        query.bind(client),
        new SessionWrites(subscribers.writes),
      );
      sessions.set(client, session);
    }
    session.resume();
    return session;
  }
}

function onQuery(send: Method, args: unknown[], session: Session): unknown {
  const query = queryOf(args, session);
  notePrismaQuery(args[0] as QueryConfig);
  noteTemporaries(query, session);
  const scope = Scope.current();
  if (!scope && MAY_READ.test(query.text ?? 'select')) noteStrayRead();
  Aside.noteRead();
  if (!scope) return session.submit(query, () => send(...args));

  const own = subscribers.trackersOf(scope);
  const tracked = own.length > 0 ? new TrackedQuery(scope, own, session, query) : undefined;
  tracked?.begin();
  return session.submit(query, () =>
    sendQuery(send, args, (...outcome) => tracked?.end(...outcome)),
  );
}

function noteTemporaries({ text = '' }: Query, session: Session): void {
  if (!CREATES_TEMPORARY.test(text) || !/\b(?:create|into)\b/i.test(text)) return;
  const [tracker] = subscribers.reads.values();
  session.addTemporaries(tracker?.parser.parse(text).statement.temporaries ?? []);
}

/** Returns the original method. */
function wrap<Self extends object>(
  prototype: Self,
  name: string,
  hook: (original: Method, args: unknown[], self: Self) => unknown,
): Method {
  return patch(prototype, name, (original: Method, self: Self, args: unknown[]) =>
    isLeftAlone(self) ? original.apply(self, args) : hook(original.bind(self), args, self),
  ) as Method;
}

export const copies = new Copies(() => {
  const loaded = loadedCopiesOf(/[\\/]pg[\d.]*[\\/]lib[\\/]index\.js$/).filter(isDriver);
  const found = loaded.filter(
    ({ Client }) => !isPatched(Client.prototype, 'query') && !checkPg(Client),
  );
  for (const copy of found) hookDriver(copy);
  return found.length;
});
