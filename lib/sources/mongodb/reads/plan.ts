// How the tags of a read follow from its command and its result.
import { isDeepStrictEqual } from 'node:util';
import { isPlainObject } from '../../../config/check';
import type { Dependency, Range } from '../../shared/tags';
import { Untracked } from '../../shared/verdicts';
import { collectionOf, nameOf } from '../commands';
import type { Catalog } from '../database/catalog';
import type { Document } from '../driver';
import type { Ignored } from '../ignored';
import { fieldLabel, ID } from '../tags';
import { Filter, rangeOf } from './filter';
import { checkOperators, collectionsIn, shownOperator } from './operators';

export interface Plan {
  /** Those that it reads, also through views and stages. */
  collections: string[];
  /** Present if it reads one collection, once. */
  selection?: Selection | undefined;
  /** What can change its result without a write that is seen. Each ends a sentence about the handler. */
  unfollowed: string[];
}

/** Which documents and fields of a collection matter. */
interface Selection {
  range: Range | undefined;
  /** The labels of the fields that pick and sort documents. Absent if that may be any. */
  deciding?: string[] | undefined;
  /** The labels of the fields in the result. Absent if that may be any. */
  shown?: string[] | undefined;
  /** True if the result is documents, each with its own id. */
  hasIds?: boolean;
  isSkipping?: boolean;
  hasLimit?: boolean;
}

/** The fields of a command that are understood, or that do not change its result. */
const UNDERSTOOD = new Set(
  `filter query key pipeline projection sort skip limit hint min max let collation cursor batchSize singleBatch
  comment maxTimeMS readConcern writeConcern allowDiskUse noCursorTimeout allowPartialResults
  bypassDocumentValidation`.split(/\s+/),
);

const READS_CLOCK = 'read the clock with $$NOW or the like';

/** Throws `Untracked` for a command that cannot be tracked. */
export function planOf(command: Document, catalog: Catalog, ignored: Ignored): Plan {
  const odd = Object.keys(command)
    .slice(1)
    .find((name) => !UNDERSTOOD.has(name) && command[name] !== false);
  if (odd) throw new Untracked(`used the option ${shownOperator(odd)}, which is not tracked`);
  const first = collectionOf(command);
  const plan: Plan = { collections: [], unfollowed: [] };
  const visit = (part: Document, names: readonly (string | undefined)[]): void => {
    if (checkOperators(part)) plan.unfollowed.push(READS_CLOCK);
    for (const name of [...names, ...collectionsIn(part.pipeline)]) {
      if (name === undefined || ignored.has(name)) continue;
      const isNew = !plan.collections.includes(name);
      plan.collections.push(name);
      const { type, options = {}, expiresUnseen } = catalog.get(name) ?? {};
      if (name.startsWith('system.'))
        throw new Untracked(`read ${name}, whose changes are not reported`);
      if (type === 'timeseries')
        throw new Untracked(`read the time series ${name}, whose changes are not reported`);
      if (expiresUnseen)
        plan.unfollowed.push(
          `read ${name}, whose documents expire or are evicted, which a standalone server does not report`,
        );
      if (type === 'view' && isNew) visit(options, [options.viewOn]);
    }
  };
  visit(command, [first]);

  const { type, options } = catalog.get(first ?? '') ?? {};
  const selection = selectionOf(command, Boolean(command.collation ?? options?.collation));
  const isAlone = plan.collections.length === 1 && plan.collections[0] === first && type !== 'view';
  return isAlone ? { ...plan, selection } : plan;
}

/** `ids` are those of the whole result, if that is known. */
export function dependencyOf(
  selection: Selection,
  ids: readonly unknown[] | undefined,
): Dependency {
  const { range, deciding, shown, hasIds, isSkipping, hasLimit } = selection;
  const columns = deciding && shown && [...new Set([range?.column ?? [], deciding, shown].flat())];
  // If all documents are shown, naming them gains nothing.
  const isPicking = range ?? (deciding?.length || hasLimit || isSkipping);
  const listed = ids && hasIds && isPicking && !range?.isKey ? rangeOf(ID, ids) : undefined;
  if (!deciding || !listed) return { range, columns };
  return {
    range,
    columns,
    listing: { ids: listed, deciding, ignoresOthers: !isSkipping, isByColumn: true },
  };
}

function selectionOf(command: Document, hasCollation: boolean): Selection {
  const name = nameOf(command);
  const [first, ...later] = (Array.isArray(command.pipeline) ? command.pipeline : []) as Document[];
  const filter = new Filter(command.filter ?? command.query ?? first?.$match);
  if (filter.unknown)
    throw new Untracked(`used ${shownOperator(filter.unknown)}, which is not tracked`);
  const range = filter.range(hasCollation);
  const sort = Object.entries(command.sort ?? {});
  // An index that is chosen by hand picks and sorts by fields that are not named.
  const isByIndex =
    ['hint', 'min', 'max'].some((it) => it in command) || sort.some(([, it]) => isPlainObject(it));
  if (!filter.fields || isByIndex) return { range };

  // A list may change and still have the range's value, so any further use of that field counts.
  const used = [...filter.fields, ...sort.map(([path]) => fieldLabel(path))];
  const deciding = [...new Set(range ? used.toSpliced(used.indexOf(range.column), 1) : used)];
  if (name === 'count') return { range, deciding, shown: [] };
  if (name === 'distinct') return { range, deciding, shown: [fieldLabel(String(command.key))] };
  if (name === 'aggregate')
    return first?.$match && isCount(later) ? { range, deciding, shown: [] } : { range };
  const [isSkipping, hasLimit] = [command.skip, command.limit].map(
    (it) => it !== undefined && it !== 0,
  );
  return { range, deciding, ...shownBy(command.projection), isSkipping, hasLimit };
}

/** For the stages that `countDocuments` puts after its `$match`. */
function isCount(stages: readonly Document[]): boolean {
  const [last, ...others] = stages.toReversed();
  const counts =
    isDeepStrictEqual({ ...last }, { $group: { _id: 1, n: { $sum: 1 } } }) ||
    last?.$count !== undefined;
  return counts && others.every((it) => '$skip' in it || '$limit' in it);
}

function shownBy(projection: unknown): Pick<Selection, 'shown' | 'hasIds'> {
  const fields = Object.entries(projection ?? {});
  const isIncluded = (it: unknown): boolean => it === 1 || it === true;
  const hasIds = fields.every(
    ([path, it]) => fieldLabel(path) !== ID || (path === ID && isIncluded(it)),
  );
  const named = fields.filter(([path, it]) => path !== ID || (it !== 0 && it !== false));
  const isList = named.length > 0 && named.every(([, it]) => isIncluded(it));
  return { hasIds, shown: isList ? named.map(([path]) => fieldLabel(path)) : undefined };
}
