import { attempt, isThenable, type Awaitable } from '../../node/promises';
import type { Events } from '../../observability/events';
import { getOrInsert } from '../../util';
import { idOf, type FragmentCall } from './markers';

/**
 * Renders each of one response's fragments once for the same arguments. Middleware before the cache may
 * ask for a fragment that the shell has too, and a second run would find its flash message gone.
 */
export class FragmentResults {
  /** True while a shell's fragments are rendering. */
  isAssembling = false;
  readonly #byCall = new Map<string, Awaitable<string>>();

  /** Gives the text, escaped for the call's place. Never fails. */
  render(call: FragmentCall, request: unknown, events: Events): Awaitable<string> {
    const { fragment, args, escape } = call;
    const result = getOrInsert(this.#byCall, idOf(call), () =>
      fragment.render(request, args, (error) => events.error(error)),
    );
    if (!isThenable(result)) return fragment.escaped(result, escape);
    return result.then((text) => fragment.escaped(text, escape));
  }

  /** Renders a shell's fragments side by side. */
  renderAll(calls: readonly FragmentCall[], request: unknown, events: Events): Awaitable<string[]> {
    this.isAssembling = true;
    const results = calls.map((call) => this.render(call, request, events));
    return attempt(
      () =>
        results.some(isThenable)
          ? Promise.all(results.map((it) => Promise.resolve(it)))
          : (results as string[]),
      (texts) => ((this.isAssembling = false), texts),
    );
  }
}
