// Small named values that tell how far something has come, such as a source in its database.
// A checkpoint is stored as an entry, and so is lost along with the tag log that it tells of.
import { keyOf, valueEntry, type Store } from '../stores/store';

/** In milliseconds. */
const LIFETIME = 400 * 24 * 3600 * 1000;

/** Earlier releases know only `position`. */
export interface Checkpoint {
  position: string;
  environment: string | undefined;
}

const keyFor = (name: string) => keyOf(`checkpoint ${name}`);

export async function loadCheckpoint(store: Store, name: string): Promise<Checkpoint | undefined> {
  const { entry } = await store.lookup(keyFor(name));
  return entry && { position: entry.body.toString(), environment: entry.etag };
}

export async function saveCheckpoint(
  store: Store,
  name: string,
  { position, environment }: Checkpoint,
): Promise<void> {
  const now = Date.now();
  const entry = valueEntry({
    body: Buffer.from(position),
    etag: environment,
    tags: [],
    checksum: store.clock.position,
    bornAt: now,
    expiresAt: now,
    keptUntil: now + LIFETIME,
  });
  await store.save(keyFor(name), entry, LIFETIME);
}
