import type { Catalog, Relation, TableColumn } from '../database/catalog';
import type { Table } from '../lineage/lineage';

/** What holds for all the tables that a name may mean, and for those through which their rows are written. */
export function tableOf(catalog: Catalog, named: readonly Relation[]): Table | undefined {
  const family = named.flatMap((relation) => catalog.familyOf(relation));
  const labels = [...new Set(family.flatMap(({ label }) => label ?? []))];
  const [first] = named;
  if (!first || labels.length === 0) return undefined;

  const columns = first.columns.flatMap((column) => commonColumn(family, column));
  const isComplete = named.every(
    (it) =>
      it.columns.length === columns.length &&
      it.columns.every(({ name }, at) => name === columns[at]?.name),
  );
  // A row enters a partition by an update of its parent, which describes no insert.
  const isWhole = named.every(({ parents }) => parents.length === 0);
  const isDescribed = isComplete && isWhole && family.every((it) => it.isDescribed);
  return { labels, columns, isComplete: isComplete && columns.length > 0, isDescribed };
}

function commonColumn(family: readonly Relation[], column: TableColumn): TableColumn | [] {
  const all = family.flatMap(
    ({ columns }) => columns.find(({ name }) => name === column.name) ?? [],
  );
  if (all.length < family.length || all.some(({ type }) => type !== column.type)) return [];
  // A key of one table is reported otherwise than a plain column of another.
  const isAlike = all.every(
    (it) => it.kind === column.kind && (it.rank === null) === (column.rank === null),
  );
  // A unique key does not reach into inheritance children.
  const isUnique = all.every((it) => it.isUnique) && family.every((it) => it.isDescribed);
  return {
    ...column,
    ...(isAlike ? {} : { kind: null, rank: null }),
    isUnique,
    isId: isUnique && all.every((it) => it.isId),
    isVirtual: all.some((it) => it.isVirtual),
  };
}
