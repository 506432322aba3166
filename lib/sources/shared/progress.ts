import { isDeepStrictEqual } from 'node:util';
import type { Checkpoints } from '../../engine/checkpoints';

/** Every write up to `point` has been invalidated. */
export interface Position {
  /** The source's, at that time. */
  version: string;
  /** Stands for what else the tags rest on. A released process does not save it. */
  environment: string | undefined;
  /** A place in the database's history. It has no spaces. */
  point: string;
}

/** How far a source has come. A process that starts later goes on from there, and so keeps the store's entries. */
export class Progress {
  #position: Position | undefined;
  #saved: Position | undefined;
  #hasRested = true;

  constructor(
    readonly checkpoints: Checkpoints,
    /** That of its checkpoint. */
    readonly name: string,
    /** The form of a point. */
    readonly form: RegExp,
  ) {}

  /** Where the next poll begins. */
  async start(): Promise<Position | undefined> {
    // Other processes have gone on meanwhile, and the database may have dropped what this one has not seen.
    return (this.#hasRested ? await this.#load() : undefined) ?? this.#position;
  }

  reach(position: Position): void {
    this.#position = position;
    this.#hasRested = false;
  }

  async save(): Promise<void> {
    const position = this.#position;
    if (!position || isDeepStrictEqual(position, this.#saved)) return;
    const { point, version, environment } = position;
    await this.checkpoints.save(this.name, { position: `${point} ${version}`, environment });
    this.#saved = position;
  }

  /** For when polling stops. */
  rest(): Promise<void> {
    this.#hasRested = true;
    return this.save();
  }

  async #load(): Promise<Position | undefined> {
    const { position = '', environment } = { ...(await this.checkpoints.load(this.name)) };
    const [, point = '', version] = /^(\S+) (.+)$/.exec(position) ?? [];
    return version && this.form.test(point) ? { point, version, environment } : undefined;
  }
}

/** True if the entries from one position are good at the next, but for the writes between them. */
export function isContinuedBy(from: Position | undefined, next: Omit<Position, 'point'>): boolean {
  return (
    from?.version === next.version && (from.environment ?? next.environment) === next.environment
  );
}
