import { MOST_VARIANTS, VARIANT_TENURE } from '../../limits';

/** Each key's variants and when they were saved, oldest first. */
export class VariantIndex {
  readonly #variants = new Map<string, Map<string, number>>();
  readonly #primaries = new Map<string, string>();

  /** The variant to evict for `name`: `''` if there is room, `undefined` if none may be evicted. */
  evictionFor(primary: string, name: string): string | undefined {
    const variants = this.#variants.get(primary);
    if (!variants || variants.size < MOST_VARIANTS || variants.has(name)) return '';
    const [[oldest, since] = ['', 0]] = variants;
    return Date.now() - since < VARIANT_TENURE ? undefined : oldest;
  }

  of(primary: string): string[] {
    return [...(this.#variants.get(primary)?.keys() ?? [])];
  }

  add(primary: string, name: string): void {
    const variants = this.#variants.get(primary) ?? new Map<string, number>();
    this.#variants.set(primary, variants.set(name, Date.now()));
    this.#primaries.set(name, primary);
  }

  delete(name: string): void {
    const primary = this.#primaries.get(name);
    if (primary === undefined) return;
    this.#primaries.delete(name);
    const variants = this.#variants.get(primary);
    if (variants?.delete(name) && variants.size === 0) this.#variants.delete(primary);
  }
}
