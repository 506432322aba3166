import { fieldLabel } from './tags';

/** The option `ignore`. A collection's name may have a dot too, so `a.b` means a collection and a field. */
export class Ignored {
  constructor(readonly names: readonly string[]) {}

  has(collection: string): boolean {
    return this.names.includes(collection);
  }

  /** The labels of a collection's ignored fields. Only top-level ones can be. */
  fieldsOf(collection: string): Set<string> {
    const prefix = `${collection}.`;
    const paths = this.names
      .filter((it) => it.startsWith(prefix))
      .map((it) => it.slice(prefix.length));
    return new Set(paths.filter((it) => !it.includes('.')).map(fieldLabel));
  }
}
