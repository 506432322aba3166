const notesByResponse = new WeakMap<object, Notes>();

export function notesOf(res: object): Notes {
  let notes = notesByResponse.get(res);
  if (!notes) notesByResponse.set(res, (notes = new Notes()));
  return notes;
}

/** What has been said about one response, by the application and by each cache that it passes. */
export class Notes {
  readonly tags = new Set<string>();
  isSkipped = false;
  /** How many cache middlewares the request has entered. */
  depth = 0;
  /** Set once the response is stored: takes it back, where the application speaks too late. */
  retract: (() => void) | undefined;

  tag(tags: readonly string[]): void {
    const { size } = this.tags;
    for (const tag of tags) this.tags.add(tag);
    if (this.tags.size > size) this.retract?.();
  }

  skip(): void {
    this.isSkipped = true;
    this.retract?.();
  }
}
