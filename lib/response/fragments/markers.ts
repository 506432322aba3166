import { randomBytes } from 'node:crypto';
import type { Headers } from '../../http/fields';
import { joined } from '../../node/body-copy';
import type { Escape, Slot } from '../../stores/store';
import type { FragmentDefinition } from './definitions';
import { mayHold } from './escape';

/** One fragment with its arguments, as JSON, and the kind of place in which it stands. */
export interface FragmentCall {
  fragment: FragmentDefinition;
  args: string | undefined;
  escape: Escape;
}

export function fallbackOf({ fragment, escape }: FragmentCall): string {
  return fragment.escaped(fragment.fallback, escape);
}

/** How many characters a marker has for the index of its call. */
const INDEX_LENGTH = 7;

/** So much of a marker is enough to recognise it. */
const TELLING_LENGTH = 16;

/**
 * The markers of one response. They are random, so no text from before the response can be one.
 * They have only letters and digits, which no template escapes.
 */
export class Markers {
  readonly #prefix = `tagstamp${randomBytes(16).toString('hex')}`;
  readonly #pattern = new RegExp(
    `${this.#prefix.slice(0, TELLING_LENGTH)}[\\da-f]{0,${this.#prefix.length + INDEX_LENGTH - TELLING_LENGTH}}`,
    'gi',
  );
  readonly #byMarker = new Map<string, FragmentCall>();
  readonly #byCall = new Map<string, string>();

  /** Equal calls get the same marker. */
  add(call: FragmentCall): string {
    const id = `${call.escape} ${idOf(call)}`;
    const marker =
      this.#byCall.get(id) ?? this.#prefix + String(this.#byCall.size).padStart(INDEX_LENGTH, '0');
    this.#byCall.set(id, marker);
    if (!this.#byMarker.has(marker)) this.#byMarker.set(marker, call);
    return marker;
  }

  /** Also finds a marker that a template has cut short or put in capitals. */
  areIn(text: string | Buffer): boolean {
    return text.toString('latin1').search(this.#pattern) !== -1;
  }

  /** True if a response of this type can hold all the fragments that have been asked for. */
  suit(type: Headers[string]): boolean {
    return [...this.#byMarker.values()].every(({ escape }) => mayHold(type, escape));
  }

  /** Gives nothing for a marker that has been cut short. */
  callOf(marker: string): FragmentCall | undefined {
    return this.#byMarker.get(marker);
  }

  /** The bytes between the markers, and the markers. */
  split(bytes: Buffer): (Buffer | string)[] {
    const parts: (Buffer | string)[] = [];
    let from = 0;
    for (const { 0: marker, index } of bytes.toString('latin1').matchAll(this.#pattern)) {
      parts.push(bytes.subarray(from, index), marker.toLowerCase());
      from = index + marker.length;
    }
    return [...parts, bytes.subarray(from)];
  }

  /** How many bytes at the end may be the start of a marker that the next chunk completes. */
  unfinishedIn(bytes: Buffer): number {
    const tail = bytes.toString(
      'latin1',
      Math.max(0, bytes.length - this.#prefix.length - INDEX_LENGTH + 1),
    );
    for (let at = 0; at < tail.length; at++) {
      if (this.#prefix.startsWith(tail.slice(at, at + this.#prefix.length)))
        return tail.length - at;
    }
    return 0;
  }

  /** Takes the markers out of a whole body, and notes where they were. Gives nothing if one is damaged. */
  cut(bytes: Buffer): { body: Buffer; slots: Slot[] | undefined } | undefined {
    const [parts, slots]: [Buffer[], Slot[]] = [[], []];
    let offset = 0;
    for (const part of this.split(bytes)) {
      if (typeof part === 'string') {
        const call = this.#byMarker.get(part);
        if (!call) return undefined;
        slots.push(slotOf(offset, call));
      } else {
        parts.push(part);
        offset += part.length;
      }
    }
    return { body: joined(parts), slots: slots.length > 0 ? slots : undefined };
  }
}

function slotOf(offset: number, { fragment: { name }, args, escape }: FragmentCall): Slot {
  if (escape !== 'html') return [offset, name, args ?? null, { escape }];
  return args === undefined ? [offset, name] : [offset, name, args];
}

/** The same for calls that give the same text. JSON has no line break. */
export function idOf({ fragment, args = '' }: FragmentCall): string {
  return `${fragment.name}\n${args}`;
}
