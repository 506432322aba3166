import { LRUCache } from 'lru-cache';
import { show, TagstampError } from '../../errors';
import { textOf, type Headers } from '../../http/fields';
import type { Events } from '../../observability/events';
import { hashOf } from '../../stores/hash';

/** A header is reported when one URL has been stored for so many of its values. */
const MANY_VARIANTS = 200;

/** Roughly, in bytes. */
const [MOST_BYTES, VALUE_BYTES] = [2 ** 22, 100];

/** Reports, once for each header, that reading it splits a URL into hundreds of variants. */
export class VariantCounts {
  /** The hashes of a header's values, by the header's name and the page. */
  readonly #values = new LRUCache<string, ReadonlySet<string>>({
    maxSize: MOST_BYTES,
    sizeCalculation: (values, name) => name.length + VALUE_BYTES * (values.size + 2),
  });
  readonly #reported = new Set<string>();

  constructor(readonly events: Events) {}

  /** `page` is the same for all the variants of a URL. */
  add(page: string, header: string, request: Headers, path: string | undefined): void {
    if (this.#reported.has(header)) return;
    const name = `${header} ${page}`;
    const values = new Set(this.#values.get(name)).add(hashOf(textOf(request[header])));
    this.#values.set(name, values);
    if (values.size < MANY_VARIANTS) return;

    this.#reported.add(header);
    const message = `${show(path)} has been stored for ${MANY_VARIANTS} values of the request header ${header}, because the application reads it. Few such requests will hit. Set autoVary: { ignore: [${show(header)}] }. If the page does depend on the header, also set variant to a function that returns what matters, such as the device class.`;
    this.events.error(new TagstampError('TAGSTAMP_TOO_MANY_VARIANTS', message));
  }
}
