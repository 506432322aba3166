// Prisma sends the calls of one tick together, in the async context of the first. The other renderings
// would get rows without running a query.
import { Scope } from '../../../engine/scope';
import { setImmediate } from '../../../node/timers';
import { getOrInsert, tried } from '../../../util';
import type { QueryConfig } from './query-call';

/** The argument for Prisma's `$extends`. */
export interface PrismaExtension {
  name: string;
  query: {
    $allOperations: <Args>(call: {
      args: Args;
      query: (args: Args) => unknown;
    }) => Promise<unknown>;
  };
}

/** A read, perhaps after a comment. The adapter sends `BEGIN` and the like in the same way. */
const READ = /^\s*(?:\/\*(?:[^*]|\*(?!\/))*\*\/\s*)*(?:SELECT|WITH)\b/i;

/** Prisma gives each search an offset and names its columns with their schema, or calls its tables t0, t1. */
const PRISMA_SQL =
  /SELECT "[^"]+"\."[^"]+"\."[^]* OFFSET \$\d|^SELECT "t\d+"\.[^]* FROM "[^"]+"\."[^"]+" AS "t\d+"/;

const [MONEY, TIMETZ] = [790, 1266];

const WITHOUT_EXTENSION =
  'Prisma mixes the queries of several requests. Use only the client that prisma.$extends(db.prisma()) returns.';

const LOSES_CONTEXT =
  'Prisma\'s engine runs queries outside their request. Use Prisma 7, or engineType = "client" in Prisma 6, with @prisma/adapter-pg.';

const turns = new WeakMap<Scope, Promise<void>>();

/** For each scope, its calls that are under way through the extension, and its queries so far. */
const tallies = new WeakMap<Scope, { calls: number; queries: number }>();

/** How many of Prisma's reads have come from outside any scope. */
let strayReads = 0;
let hasLostContext = false;

let hasMadeExtension = false;
let hasRenderedWithBareClient = false;

/** Gives each rendering a turn of the event loop for its calls, which Prisma can then still merge. */
export function prismaExtension(): PrismaExtension {
  hasMadeExtension = true;
  return {
    name: 'tagstamp',
    query: {
      async $allOperations({ args, query }) {
        const scope = Scope.current();
        if (!scope) return query(args);
        await nextTurnOf(scope);
        return follow(scope, () => query(args));
      },
    },
  };
}

/** A call that gives a result without a query in its rendering has had its rows from somewhere unseen. */
async function follow(scope: Scope, call: () => unknown): Promise<unknown> {
  const tally = getOrInsert(tallies, scope, () => ({ calls: 0, queries: 0 }));
  const before = { queries: tally.queries, strayReads };
  tally.calls += 1;
  try {
    const result = await call();
    if (tally.queries === before.queries) {
      scope.markAsUntracked(LOSES_CONTEXT);
      hasLostContext ||= strayReads > before.strayReads;
    }
    return result;
  } finally {
    tally.calls -= 1;
  }
}

function nextTurnOf(scope: Scope): Promise<void> {
  const turn = (resolve: () => void): unknown =>
    setImmediate(() => {
      turns.delete(scope);
      resolve();
    });
  return getOrInsert(turns, scope, () => new Promise(turn));
}

/** @internal Its type would lead users to those of `pg`. */
export function notePrismaQuery(config: QueryConfig): void {
  const scope = Scope.current();
  const tally = scope && tallies.get(scope);
  if (tally?.calls) tally.queries += 1;
  else if (!isPrismaRead(config)) return;
  else if (scope) hasRenderedWithBareClient = true;
  else strayReads += 1;
}

function isPrismaRead({ text, rowMode, types }: QueryConfig): boolean {
  if (rowMode !== 'array' || typeof text !== 'string' || !READ.test(text)) return false;
  return hasPrismaParsers(types) || PRISMA_SQL.test(text);
}

/** The adapter passes its own parsers with each query, whatever the SQL looks like. */
function hasPrismaParsers(types: unknown): boolean {
  const { getTypeParser } = { ...(types as { getTypeParser?: ParserFinder } | undefined) };
  const parse = (oid: number, text: string): unknown => getTypeParser?.(oid, 'text')(text);
  return tried(() => parse(MONEY, '$1') === '1' && parse(TIMETZ, '01:00+02') === '01:00') === true;
}

type ParserFinder = (oid: number, format: 'text') => (text: string) => unknown;

/** Present if renderings use a client without the extension. Other code may, as for a migration. */
export function prismaBlindSpot(): string | undefined {
  if (hasLostContext) return LOSES_CONTEXT;
  const isBlind = hasRenderedWithBareClient || (strayReads > 0 && !hasMadeExtension);
  return isBlind ? WITHOUT_EXTENSION : undefined;
}
