// The part of PostgreSQL's choice among functions of one name that is simple enough to be certain of.

export interface Overload {
  isPure: boolean;
  schema: string;
  parameters: { type: string; takesRow: boolean }[];
  /** How many of the parameters have no default. */
  required: number;
  isVariadic: boolean;
}

export interface Argument {
  /** Its type's number in the catalog. */
  type: string;
  /** True if it is certainly no row. */
  isScalar: boolean;
}

/** The overloads that a call may select. `args` has `undefined` for an argument whose type is not known. */
export function mayBeCalled(
  overloads: readonly Overload[],
  args: readonly (Argument | undefined)[],
): Overload[] {
  const fitting = overloads.filter(
    ({ parameters, required, isVariadic }) =>
      args.length >= required &&
      (isVariadic || args.length <= parameters.length) &&
      !args.some((it, index) => it?.isScalar && parameters[index]?.takesRow),
  );
  const exact = fitting.filter(({ parameters }) =>
    args.every((it, index) => it && it.type === parameters[index]?.type),
  );
  // An exact match wins, if the search path has its schema.
  const isBeaten = ({ schema }: Overload): boolean => exact.some((it) => it.schema === schema);
  return fitting.filter((it) => exact.includes(it) || !isBeaten(it));
}
