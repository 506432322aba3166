// Prisma sends the calls of one tick together, in the async context of the first. The other renderings
// would get rows without running a query.
import { AmbientRendering } from '../../../core/ambient/ambient-rendering';
import { setImmediate } from '../../../node/timers';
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

/** Prisma names each column with its schema, and gives each search an offset. */
const PRISMA_SELECT = /^SELECT "[^"]+"\."[^"]+"\."[^]* OFFSET \$\d+$/;

const WITHOUT_EXTENSION =
  'Prisma mixes the queries of several requests. Use the client that prisma.$extends(db.prisma()) returns.';

const turns = new WeakMap<AmbientRendering, Promise<void>>();

let isInUse = false;
let isExtended = false;

/** Gives each rendering a turn of the event loop for its calls, which Prisma can then still merge. */
export function prismaExtension(): PrismaExtension {
  isExtended = true;
  return {
    name: 'tagstamp',
    query: {
      async $allOperations({ args, query }) {
        const rendering = AmbientRendering.current();
        if (rendering) await nextTurnOf(rendering);
        return query(args);
      },
    },
  };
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

export function notePrismaQuery({ text, rowMode }: QueryConfig): void {
  if (!isExtended && rowMode === 'array') isInUse ||= PRISMA_SELECT.test(String(text));
}

/** Present if Prisma has been seen, and the extension has not been asked for. */
export function prismaBlindSpot(): string | undefined {
  return isInUse && !isExtended ? WITHOUT_EXTENSION : undefined;
}
