import { digest } from '../../shared/tags';
import type { Document } from '../driver';
import { codeOf, type Connection } from './connection';

export interface Collection {
  name: string;
  /** `collection`, `view` or `timeseries`. */
  type: string;
  options: {
    capped?: boolean;
    collation?: object;
    viewOn?: string;
    pipeline?: Document[];
    expireAfterSeconds?: unknown;
  };
  /** True if the server deletes from it, and nothing reports that. */
  expiresUnseen?: boolean;
}

const NO_SUCH_COLLECTION = 26;

/** The collections and views of a database, at one time. */
export class Catalog {
  /** Changes with all that a read's tags depend on. A plain collection is like one that does not exist. */
  readonly fingerprint: string;
  readonly #byName: Map<string, Collection>;

  static async read(connection: Connection, isStandalone: boolean): Promise<Catalog> {
    const all = await connection.list<Collection>({ listCollections: 1 }, '$cmd.listCollections');
    const collections = all.filter(({ name }) => !name.startsWith('system.'));
    for (const it of isStandalone ? collections : [])
      it.expiresUnseen = it.type === 'collection' && (await expires(connection, it));
    return new Catalog(collections);
  }

  private constructor(collections: readonly Collection[]) {
    this.#byName = new Map(collections.map((it) => [it.name, it]));
    const facts = collections
      .filter((it) => it.type !== 'collection' || it.options.collation || it.expiresUnseen)
      .map(({ name, type, options, expiresUnseen }) =>
        JSON.stringify([name, type, options, expiresUnseen]),
      );
    this.fingerprint = digest(facts.sort().join());
  }

  get(name: string): Collection | undefined {
    return this.#byName.get(name);
  }
}

async function expires(connection: Connection, { name, options }: Collection): Promise<boolean> {
  try {
    const indexes = await connection.list<Collection['options']>({ listIndexes: name }, name);
    return (
      Boolean(options.capped) ||
      [options, ...indexes].some((it) => it.expireAfterSeconds !== undefined)
    );
  } catch (error) {
    if (codeOf(error) === NO_SUCH_COLLECTION) return false;
    throw error;
  }
}
