import { keyOf, valueEntry, type Store } from '../stores/store';

/** In milliseconds. */
const LIFETIME = 400 * 24 * 3600 * 1000;

/** Earlier releases know only `position`. */
export interface Checkpoint {
  position: string;
  environment: string | undefined;
}

/**
 * Small named values that tell the processes of a store how far something has come, such as a source in its
 * database. Each is stored as an entry, and so is lost along with the tag log that it tells of.
 */
export class Checkpoints {
  constructor(
    readonly store: Store,
    readonly lifetime = LIFETIME,
  ) {}

  async load(name: string): Promise<Checkpoint | undefined> {
    const { entry } = await this.store.lookup(keyOf(`checkpoint ${name}`));
    return entry && { position: entry.body.toString(), environment: entry.etag };
  }

  async save(name: string, { position, environment: etag }: Checkpoint): Promise<void> {
    const [{ store, lifetime }, now, body] = [this, Date.now(), Buffer.from(position)];
    // No other process can read a store that has no leases.
    if (!store.leases) return;
    const times = { bornAt: now, expiresAt: now, keptUntil: now + lifetime };
    const entry = valueEntry({ body, etag, tags: [], checksum: store.clock.position, ...times });
    await store.save(keyOf(`checkpoint ${name}`), entry, lifetime);
  }
}
