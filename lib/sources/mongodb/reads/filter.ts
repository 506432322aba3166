import { isPlainObject } from '../../../config/check';
import { MOST_VALUES, type Range } from '../../shared/tags';
import { fieldLabel, ID, isText, spell, typeOf } from '../tags';

/** These may look at any field. */
const ON_WHOLE_DOCUMENT = ['$expr', '$text', '$jsonSchema'];

/** What a query's filter says of the documents that match it. */
export class Filter {
  /** The label of each field that it looks at, once for each condition. Absent if it may look at any. */
  fields: string[] | undefined = [];
  /** The first of its top-level operators that is not known. */
  unknown: string | undefined;
  /** The fields that must equal one of some values. */
  readonly #equalities: { field: string; values: unknown[] }[] = [];

  constructor(filter: unknown) {
    this.#add(filter, true);
  }

  /** The narrowest: by id, or else by the longest value, as a slug is rarer than a status. */
  range(hasCollation: boolean): Range | undefined {
    const length = ({ field, values }: { field: string; values: unknown[] }): number =>
      field === ID ? Number.MAX_SAFE_INTEGER : lengthOf(values[0]);
    for (const { field, values } of this.#equalities.toSorted((a, b) => length(b) - length(a))) {
      const range = hasCollation && values.some(isText) ? undefined : rangeOf(field, values);
      if (range) return range;
    }
    return undefined;
  }

  /** `mustHold` is false under `$or` and `$nor`. */
  #add(filter: unknown, mustHold: boolean): void {
    for (const [name, condition] of Object.entries(filter ?? {})) {
      if (['$and', '$or', '$nor'].includes(name)) {
        const parts = [condition].flat();
        const isNeeded = name === '$and' || (name === '$or' && parts.length === 1);
        for (const part of parts) this.#add(part, mustHold && isNeeded);
      } else if (ON_WHOLE_DOCUMENT.includes(name)) this.fields = undefined;
      else if (!name.startsWith('$')) this.#addCondition(name, condition, mustHold);
      else if (name !== '$comment') this.unknown ??= name;
    }
  }

  #addCondition(path: string, condition: unknown, mustHold: boolean): void {
    const field = fieldLabel(path);
    const values = mustHold && !path.includes('.') ? equalValuesOf(condition) : undefined;
    if (values) this.#equalities.push({ field, values });
    const operators = isPlainObject(condition) ? Object.keys(condition) : [];
    this.fields?.push(
      ...(operators.length > 1 || operators[0] === '$all' ? [field, field] : [field]),
    );
  }
}

function lengthOf(value: unknown): number {
  if (typeof value === 'string') return value.length;
  return typeOf(value) === 'ObjectId' ? 24 : Number(typeof value !== 'boolean');
}

/** The values of which a field must have one, if the condition has that form. */
export function equalValuesOf(condition: unknown): unknown[] | undefined {
  if (!isPlainObject(condition)) return [condition];
  const { $eq, $in, $all } = condition;
  if ($eq !== undefined) return [$eq];
  if (Array.isArray($in)) return $in as unknown[];
  return Array.isArray($all) ? $all.slice(0, 1) : undefined;
}

export function rangeOf(column: string, given: readonly unknown[]): Range | undefined {
  const isKey = column === ID;
  if (given.length > MOST_VALUES) return undefined;
  const values = given.map((it) => spell(it, isKey));
  return values.every((it) => it !== undefined) ? { column, isKey, values } : undefined;
}
