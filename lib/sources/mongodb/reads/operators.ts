// Looks through a whole command for what makes its result depend on more than the documents.
import { isPlainObject } from '../../../config/check';
import { mayBeTime } from '../../shared/given-time';
import { Untracked } from '../../shared/verdicts';
import type { Document } from '../driver';
import { typeOf } from '../tags';

const REFUSED = new Map([
  ...['$where', '$function', '$accumulator'].map((it) => [it, 'which runs code'] as const),
  ...['$rand', '$sample', '$sampleRate', '$createUUID', '$createObjectId'].map(
    (it) => [it, 'which is random'] as const,
  ),
]);

/** The stages whose result follows from the documents that they are given, or that they look up. */
const STAGES = new Set(
  `addFields bucket bucketAuto count densify documents facet fill geoNear graphLookup group limit lookup match
  project redact replaceRoot replaceWith set setWindowFields skip sort sortByCount unionWith unset unwind`
    .split(/\s+/)
    .map((name) => `$${name}`),
);

/** Returns true if it reads the server's clock. Throws if it cannot be tracked. */
export function checkOperators(value: unknown): boolean {
  if (typeof value === 'string') {
    if (value.startsWith('$$USER_ROLES'))
      throw new Untracked('used $$USER_ROLES, which differs by user');
    return /^\$\$(?:NOW|CLUSTER_TIME)\b/.test(value);
  }
  if (!Array.isArray(value) && !isPlainObject(value)) return false;
  let readsClock = false;
  for (const [name, member] of Object.entries(value)) {
    const why = name === '$meta' && member === 'randVal' ? 'which is random' : REFUSED.get(name);
    if (why) throw new Untracked(`used ${name}, ${why}`);
    readsClock = checkOperators(member) || name === '$currentDate' || readsClock;
  }
  return readsClock;
}

/** The collections that a pipeline's stages name. Throws for a stage that is not known. */
export function collectionsIn(pipeline: unknown): string[] {
  const stages = (Array.isArray(pipeline) ? pipeline : []) as Document[];
  return stages.flatMap(Object.entries<unknown>).flatMap(([name, body]) => {
    if (!STAGES.has(name)) throw new Untracked(`used ${shownOperator(name)}, which is not tracked`);
    if (name === '$facet') return Object.values(body ?? {}).flatMap(collectionsIn);
    if (!['$lookup', '$graphLookup', '$unionWith'].includes(name)) return [];
    const { from, coll = from, db, pipeline: inner } = isPlainObject(body) ? body : { coll: body };
    if (db !== undefined || (coll !== undefined && typeof coll !== 'string'))
      throw new Untracked(`used ${name} on another database`);
    return [...(coll === undefined ? [] : [coll]), ...collectionsIn(inner)];
  });
}

/** An operator's name may have come from a request. */
export function shownOperator(name: string): string {
  return /^\$?[A-Za-z_]{1,40}$/.test(name) ? name : 'an operator';
}

/** True if it has a value that may have come from the application's clock. */
export function hasTime(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(hasTime);
  if (isPlainObject(value)) return Object.values(value).some(hasTime);
  // `ObjectId.createFromTime` leaves the rest empty.
  if (typeOf(value) === 'ObjectId') return /^(?!0{8}).{8}0{16}$/.test(String(value));
  return typeOf(value) === 'Timestamp' || mayBeTime(typeOf(value) ? String(value) : value);
}
