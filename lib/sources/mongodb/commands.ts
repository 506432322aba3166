// The kinds of command that a driver sends.
import type { Document } from './driver';

/** These tell nothing of the data, and change none. */
const HOUSEKEEPING = new Set([
  ...[
    'hello',
    'isMaster',
    'ismaster',
    'ping',
    'buildInfo',
    'buildinfo',
    'endSessions',
    'refreshSessions',
  ],
  ...['saslStart', 'saslContinue', 'authenticate', 'killCursors', 'abortTransaction'],
]);

const READS = new Set(['find', 'aggregate', 'count', 'distinct', 'getMore']);

/** These change nothing, and are not tracked. */
const INSPECTIONS =
  /^(?:list[A-Z]\w*|\w+(?:Stats|Status)|explain|validate|currentOp|dataSize|get[A-Z]\w*|\w+Info)$/;

const DOCUMENT_WRITES = new Set(['insert', 'update', 'delete', 'findAndModify', 'findandmodify']);

/** `other` may change anything, the catalog too. */
export type CommandKind = 'housekeeping' | 'read' | 'inspection' | 'write' | 'commit' | 'other';

export function nameOf(command: Document): string {
  for (const name in command) return name;
  return '';
}

export function kindOf(command: Document): CommandKind {
  const name = nameOf(command);
  if (READS.has(name)) return savesResult(command) ? 'other' : 'read';
  if (DOCUMENT_WRITES.has(name)) return 'write';
  if (HOUSEKEEPING.has(name)) return 'housekeeping';
  if (name === 'commitTransaction') return 'commit';
  return INSPECTIONS.test(name) ? 'inspection' : 'other';
}

/** Absent for a command on a whole database. */
export function collectionOf(command: Document): string | undefined {
  const name = nameOf(command);
  const collection = command[name === 'getMore' ? 'collection' : name];
  return typeof collection === 'string' ? collection : undefined;
}

function savesResult({ pipeline }: Document): boolean {
  const last = (Array.isArray(pipeline) ? pipeline.at(-1) : undefined) as Document | undefined;
  return last?.$out !== undefined || last?.$merge !== undefined;
}
