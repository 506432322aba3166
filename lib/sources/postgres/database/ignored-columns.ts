import { getOrInsert } from '../../../util';
import type { Catalog } from './catalog';

/** The names in the option `ignore` that mean a column, such as `posts.views` and `public.posts.views`. */
export class IgnoredColumns {
  readonly names = new Set<string>();
  /** The labels of the columns, by that of their table. */
  readonly #labels = new Map<string, Set<string>>();

  constructor(catalog: Catalog, ignored: readonly string[]) {
    for (const given of ignored) {
      const [column = '', name, schema] = given.split('.').toReversed();
      // `auth.users` is a schema's table, if there is one.
      if (
        name === undefined ||
        (!schema && catalog.relationsNamed({ schema: name, name: column })[0])
      )
        continue;
      for (const { label, columns } of catalog.relationsNamed({ schema, name })) {
        const found = columns.find((it) => it.name === column);
        if (!found || label === null) continue;
        getOrInsert(this.#labels, label, () => new Set()).add(found.label);
        this.names.add(given);
      }
    }
  }

  in(table: string): ReadonlySet<string> | undefined {
    return this.#labels.get(table);
  }
}
