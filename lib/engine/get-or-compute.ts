// The engine's steps in their plain order: look up, wait, take the lease, compute, save.
// A response takes the same steps in `response/handle-request.ts`, with the branches that HTTP needs.
import { isThenable } from '../node/promises';
import { valueEntry, type Entry, type Key } from '../stores/store';
import { canonicalTags, tagLimitReason } from '../tags';
import { claim } from './coalescing/claim';
import type { Computation } from './coalescing/in-flight';
import { WaitBudget, waitForEntry } from './coalescing/wait';
import type { Engine } from './engine';
import { Found } from './found';
import { lookUp } from './look-up';
import { Aside, Scope, type Taggable } from './scope';

export interface Watch {
  /** Returns how long the result lasts, in milliseconds. Without `tags`, there is no result. */
  end(tags?: ReadonlySet<string>): number;
}

export interface Task<Value> {
  key: Key;
  /** In milliseconds. */
  ttl: number;
  /** Present if the result may have a shorter life, by what it has read. Called before `compute`. */
  watch?: (scope: Scope) => Watch;
  /** The tags that are known before `compute` runs. Called only for a miss. */
  tags(): string[];
  /** `body` is absent if the value cannot be stored. */
  compute(): Promise<{ value: Value; body?: Buffer }>;
  decode(body: Buffer): Value;
}

type Work<Value> = Omit<Task<Value>, 'key' | 'decode'>;

/** Rejects only if the task does. If the store fails, the task is computed. */
export async function getOrCompute<Value>(
  engine: Engine,
  task: Task<Value>,
  budget?: WaitBudget,
): Promise<Value> {
  const { store, inFlight, events } = engine;
  Aside.noteRead();
  const find = (sequence?: number) =>
    lookUp(engine, task.key, (answer) => new Found(task.key, answer), sequence);

  let found: Found;
  try {
    const finding = find();
    found = isThenable(finding) ? await finding : finding;
  } catch (error) {
    events.storeError(error);
    return computeOnly(engine, task);
  }
  if (found.entry && found.ttl > 0) return use(engine, task, found.entry);

  budget ??= new WaitBudget(engine, found);
  const other = inFlight.find(found);
  if (other && budget.spend()) {
    const waiting = other === 'just-stored' ? undefined : waitForEntry(other, store, found, budget);
    const entry = await waiting?.catch((error: unknown) => events.storeError(error));
    return entry ? use(engine, task, entry) : getOrCompute(engine, task, budget);
  }

  const tags = canonicalTags(task.tags());
  const lookUpAgain = () => find(found.sequence);
  const { checksum } = found;
  const claiming = claim(engine, { found, budget, checksum, tags: () => tags, lookUpAgain });
  const computation = isThenable(claiming) ? await claiming : claiming;
  if (!computation) return getOrCompute(engine, task, budget);
  return computeAndSave(engine, task, found, computation);
}

/** Stores nothing. The enclosing scope still takes on the task's tags and lifetime. */
export async function computeOnly<Value>(engine: Engine, task: Work<Value>): Promise<Value> {
  const { scope, value, ttl } = await compute(engine, task, task.tags());
  if (ttl > 0 || !task.watch) scope.freshUntil(Infinity, Date.now() + ttl);
  if (ttl <= 0 || scope.untracked) scope.passUnfollowed();
  return value;
}

function use<Value>(engine: Engine, task: Task<Value>, entry: Entry): Value {
  Scope.current()?.use(engine, entry);
  return task.decode(entry.body);
}

class Tags implements Taggable {
  readonly all = new Set<string>();
  isSkipped = false;

  addTags(tags: readonly string[]): void {
    for (const tag of tags) this.all.add(tag);
  }

  skip(): void {
    this.isSkipped = true;
  }
}

async function compute<Value>(engine: Engine, task: Work<Value>, known: string[]) {
  const tags = new Tags();
  const scope = new Scope(tags, engine, Scope.current());
  scope.addTags(known);
  const watch = task.watch?.(scope);
  try {
    const result = await scope.run(() => task.compute());
    return { scope, tags, ...result, ttl: Math.min(task.ttl, watch?.end(tags.all) ?? Infinity) };
  } catch (error) {
    // The caller may show something else in the result's place.
    scope.unfollowed?.add({ kind: 'unfinished', deed: 'used a memo that failed' });
    scope.passUnfollowed();
    watch?.end();
    throw error;
  } finally {
    scope.end();
  }
}

async function computeAndSave<Value>(
  engine: Engine,
  task: Task<Value>,
  found: Found,
  computation: Computation,
): Promise<Value> {
  const checksum = engine.lag?.before(found.checksum, found.at) ?? found.checksum;
  const computing = compute(engine, task, computation.tags());
  // The waiters then compute side by side. In turn, they would wait for each other's failures.
  computing.catch(() => computation.abandon('failed'));
  const { scope, tags, value, body, ttl } = await computing;

  const bornAt = found.now();
  if (ttl > 0) scope.freshUntil(bornAt + ttl);
  const [expiresAt, { untracked }] = [ttl > 0 ? scope.expiry(bornAt) : bornAt, scope];
  const isStorable = body && !tags.isSkipped && !tagLimitReason(tags.all) && expiresAt > bornAt;
  if (!isStorable || untracked) {
    if (isStorable) scope.reportUntracked();
    if (ttl <= 0 || untracked) scope.passUnfollowed();
    computation.abandon('not stored');
    return value;
  }

  const sourceVersions = scope.sourceVersions.size > 0 ? [...scope.sourceVersions] : undefined;
  const times = { bornAt, expiresAt, keptUntil: expiresAt };
  const all = canonicalTags([...tags.all]);
  const entry = valueEntry({ body, tags: all, sourceVersions, checksum, ...times });
  computation.end(entry, bornAt);
  computation.share(entry);
  void save(engine, found.key, entry, computation.hasWaiters).then(
    () => computation.finish(true),
    (error: unknown) => (engine.events.storeError(error), computation.finish(false)),
  );
  return value;
}

async function save({ store }: Engine, key: Key, entry: Entry, isAwaited: boolean): Promise<void> {
  if (store.admits?.(key, entry.vary) !== false || isAwaited)
    await store.save(key, entry, entry.keptUntil - entry.bornAt);
}
