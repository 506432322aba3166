// What a read's lineage proves about the writes that cannot change the result.
import type { TableColumn } from '../database/catalog';
import { isOneValue, type Operand } from '../sql/statement';
import type { Column, Equation, ItemId, Read, Step } from './lineage';

/** The lists of values to which a column is limited. They carry over a join. */
export function givenValuesOf({ read, column }: Column, seen = new Set<Equation>()): Operand[][] {
  return read.conditions.flatMap((condition) => {
    if (condition.column.column !== column || seen.has(condition)) return [];
    seen.add(condition);
    return 'operands' in condition ? [condition.operands] : givenValuesOf(condition.other, seen);
  });
}

/** The steps that have an effect. `isPaged` is false if all of the statement's offsets are 0. */
export function stepsOf({ steps }: Read, isPaged: boolean): Step[] {
  return steps.flatMap((step): Step[] => {
    if (step.kind !== 'cut' || isPaged) return [step];
    return step.hasLimit ? [{ ...step, hasOffset: false }] : [];
  });
}

export function dropsRows({ kind }: Step): boolean {
  return kind === 'filter' || kind === 'optional' || kind === 'cut';
}

/**
 * True if a row that does not reach the result has no effect on it. One that has passed a limit has taken
 * another's place, and one that has passed an outer join has kept a row of nulls away.
 */
export function hiddenRowsHaveNoEffect(steps: readonly Step[]): boolean {
  const first = steps.findIndex(({ kind }) => kind === 'cut' || kind === 'optional');
  return first < 0 || !(steps.some(skipsRows) || steps.slice(first + 1).some(dropsRows));
}

/** True if `joined` only adds to the rows that take these steps, and has no say in which of them are shown. */
export function onlyAddsTo(steps: readonly Step[], joined: ItemId): boolean {
  const affected = new Set([joined]);
  /** True while `joined` has a say in how often a row is there. */
  let repeats = false;
  for (const [index, step] of steps.entries()) {
    const isAffected = step.inputs.some((id) => affected.has(id));
    if (step.kind === 'group') repeats = isAffected;
    else if (step.kind === 'extend' && isAffected) {
      for (const id of step.added) affected.add(id);
      repeats ||= !step.isToOne;
    } else if (isAffected) return false;
    else if (step.kind === 'cut' && repeats && !hiddenRowsHaveNoEffect(steps.slice(index)))
      return false;
  }
  return true;
}

/** False if the result has rows in the order in which their table stores them, which any update may change. */
export function hidesStorageOrder({ isSorted, conditions, used, deciding }: Read): boolean {
  const picksOne = (it: Equation): boolean =>
    it.column.column.isUnique && ('other' in it || isOneValue(it.operands));
  const isDeciding = (column: TableColumn): boolean => deciding.has(column);
  return isSorted || conditions.some(picksOne) || [...used].every(isDeciding);
}

function skipsRows(step: Step): boolean {
  return step.kind === 'cut' && step.hasOffset;
}
