import { checkFlag, invalid } from '../../config/check';
import { LONGEST_TIMER, parseDuration } from '../../config/duration';
import { failure, show, TagstampError } from '../../errors';
import type { Collection, Member } from '../../factory/collections';
import { attempt, isThenable, type Awaitable } from '../../node/promises';
import { within } from '../../node/timers';
import type { Escape } from '../../stores/store';
import { ESCAPES } from './escape';

export const FRAGMENTS: Collection = {
  name: 'fragments',
  fields: ['render', 'fallback', 'timeout', 'html'],
  example: '{ render: (req) => req.user?.name }',
};

export function compileFragments(members: readonly Member[]): Map<string, FragmentDefinition> {
  return new Map(members.map((member) => [member.key, new FragmentDefinition(member)]));
}

/** A member of `FRAGMENTS`, checked. */
export class FragmentDefinition {
  readonly name: string;
  readonly fallback: string;
  readonly #render: (req: unknown, args: unknown) => unknown;
  readonly #timeout: number;
  readonly #isHtml: boolean;

  constructor({ key, fields }: Member) {
    const at = `${FRAGMENTS.name}.${key}`;
    const { render, fallback = '', timeout = '1s', html = false } = fields;
    if (typeof render !== 'function')
      throw invalid(`${at}.render`, render, 'a function of (req, args)');
    if (typeof fallback !== 'string') throw invalid(`${at}.fallback`, fallback, 'a string');
    this.name = key;
    this.#render = render.bind(fields) as (req: unknown, args: unknown) => unknown;
    this.#timeout = Math.min(parseDuration(`${at}.timeout`, timeout), LONGEST_TIMER);
    this.#isHtml = checkFlag(`${at}.html`, html);
    this.fallback = fallback;
  }

  /** Writes a result of `render`, or the fallback, for a place of that kind. */
  escaped(text: string, escape: Escape): string {
    return escape === 'html' && this.#isHtml ? text : ESCAPES[escape](text);
  }

  /** Gives the fragment's text, not yet escaped. If that fails, it calls `failed` and gives the fallback. */
  render(
    req: unknown,
    args: string | undefined,
    failed: (error: Error) => void,
  ): Awaitable<string> {
    return attempt(
      () => {
        const result = this.#render(req, args === undefined ? undefined : JSON.parse(args));
        return isThenable(result) ? this.#inTime(result) : toText(result);
      },
      (text) => text,
      (error) => {
        failed(failure('TAGSTAMP_FRAGMENT_FAILED', `The fragment ${this.name} failed`, error));
        return this.fallback;
      },
    );
  }

  async #inTime(result: PromiseLike<unknown>): Promise<string> {
    const text = await within(this.#timeout, result, LATE);
    if (text === LATE) throw new Error(`It took more than its timeout of ${this.#timeout} ms.`);
    return toText(text);
  }
}

const LATE = Symbol('late');

function toText(result: unknown): string {
  if (result == null) return '';
  if (typeof result === 'string') return result;
  if (typeof result === 'number' || typeof result === 'bigint') return String(result);
  const message = `It returned ${show(result)}, and must return a string or a number.`;
  throw new TagstampError('TAGSTAMP_CALLBACK_FAILED', message);
}
