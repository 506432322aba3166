// Prisma sends the calls of one tick together, in the async context of the first. The other renderings
// would get rows without running a query.
import { AmbientRendering } from '../../../core/ambient/ambient-rendering';
import { setImmediate } from '../../../node/timers';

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

/** Prisma names each column with its schema, and gives each search an offset. */
const PRISMA_SELECT = /^SELECT "[^"]+"\."[^"]+"\."[^]* OFFSET \$\d+$/;

const WITHOUT_EXTENSION =
  'Prisma mixes the queries of several requests. Use only the client that prisma.$extends(db.prisma()) returns.';

const turns = new WeakMap<AmbientRendering, Promise<void>>();

/** How many calls each rendering has under way through the extension. */
const calls = new WeakMap<AmbientRendering, number>();

let hasMadeExtension = false;
let hasSeenBareClient = false;
let hasRenderedWithBareClient = false;

/** Gives each rendering a turn of the event loop for its calls, which Prisma can then still merge. */
export function prismaExtension(): PrismaExtension {
  hasMadeExtension = true;
  return {
    name: 'tagstamp',
    query: {
      async $allOperations({ args, query }) {
        const rendering = AmbientRendering.current();
        if (!rendering) return query(args);
        await nextTurnOf(rendering);
        calls.set(rendering, callsOf(rendering) + 1);
        try {
          return await query(args);
        } finally {
          calls.set(rendering, callsOf(rendering) - 1);
        }
      },
    },
  };
}

function callsOf(rendering: AmbientRendering): number {
  return calls.get(rendering) ?? 0;
}

function nextTurnOf(rendering: AmbientRendering): Promise<void> {
  const turn =
    turns.get(rendering) ??
    new Promise((resolve) => {
      setImmediate(() => {
        turns.delete(rendering);
        resolve();
      });
    });
  turns.set(rendering, turn);
  return turn;
}

export function notePrismaQuery({ text, rowMode }: { text?: unknown; rowMode?: unknown }): void {
  if (rowMode !== 'array') return;
  const rendering = AmbientRendering.current();
  const isBare = rendering ? callsOf(rendering) === 0 : !hasMadeExtension;
  if (!isBare || !PRISMA_SELECT.test(String(text))) return;
  if (rendering) hasRenderedWithBareClient = true;
  else hasSeenBareClient = true;
}

/** Present if renderings use a client without the extension. Other code may, as for a migration. */
export function prismaBlindSpot(): string | undefined {
  const isBlind = hasRenderedWithBareClient || (hasSeenBareClient && !hasMadeExtension);
  return isBlind ? WITHOUT_EXTENSION : undefined;
}
