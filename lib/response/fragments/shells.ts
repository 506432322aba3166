// A visitor's request never renders a shell, since upstream middleware has told the handler who it is.
import { LRUCache } from 'lru-cache';
import { failure } from '../../errors';
import {
  collapsedStatus,
  forwardStatus,
  staleIfErrorStatus,
} from '../../http/headers/cache-status';
import { clearTimeout, performance, setTimeout } from '../../node/timers';
import type { Entry } from '../../stores/store';
import { bypass, failOpen } from '../bypass';
import type { WaitBudget } from '../../engine/coalescing/wait';
import { sendEntry, sendHit } from '../hit/send-hit';
import { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import type { Refusal } from '../response-state';
import { allowsStaleIfError } from '../stale/stale-if-error';
import { CopiedCredentials } from '../subrequests/credentials';
import { Subrequests } from '../subrequests/subrequests';

const NO_SHELL: Refusal = { reason: 'no-shell', status: 200 };

/** After the second failure in a row, a shell is left alone for a second, and then twice as long each time. */
const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 60_000;

/** Nothing if the shell has been saved. `'strayed'` if the subrequest has got another key than its visitor. */
type Outcome = Refusal | 'strayed' | undefined;

interface Failures {
  latest: Refusal;
  count: number;
  /** By `performance.now()`. */
  retryAt: number;
}

/** Has the missing shells of one cache rendered by subrequests, while their visitors wait. */
export class Shells {
  readonly #subrequests = new Subrequests();
  /** By the name of the entry. Each resolves when its shell has been saved, or with why it has not. */
  readonly #running = new Map<string, Promise<Refusal | undefined>>();
  readonly #failures = new LRUCache<string, Failures>({
    maxSize: 2 ** 20,
    sizeCalculation: (_value, name) => name.length + 128,
  });

  /** Answers a request that has found no fresh shell. If none can be made, the handler answers. */
  async answer(context: RequestContext, lookup: LookupResult, budget: WaitBudget): Promise<void> {
    const { name, policy } = lookup;
    const failures = policy.isForced ? undefined : this.#failures.get(name);
    if (failures && performance.now() < failures.retryAt)
      return withoutShell(context, lookup, failures.latest);

    const other = policy.isForced ? undefined : this.#running.get(name);
    if (other && !budget.spend()) return withoutShell(context, lookup, NO_SHELL);
    if (!other && CopiedCredentials.of(context, policy)?.mayBeRenewed) {
      // Only this visitor's own response can show that its credentials may be sent again.
      void this.#render(context, lookup, budget, false).then((refusal) =>
        refusal ? this.#failed(name, refusal) : this.#failures.delete(name),
      );
      return withoutShell(context, lookup, failures?.latest ?? NO_SHELL);
    }
    const refusal = await (other
      ? before(budget.deadline, other)
      : this.#render(context, lookup, budget, true));

    let next: LookupResult | undefined;
    try {
      // The store decides, since the shell may be of another variant, or have been invalidated since.
      if (!refusal)
        next = await LookupResult.for(context, { ...policy, isForced: false }, lookup.sequence);
    } catch (error) {
      return failOpen(context, 'store-error', error);
    }
    if (context.res.headersSent) return context.adapter.next();

    if (next?.entry && next.ttl + next.entry.staleWhileRevalidate > 0) {
      this.#failures.delete(name);
      if (other)
        return sendHit(context, next.entry, next.at, 'collapsed', collapsedStatus(lookup.forward));
      return sendOwn(context, next.entry, next.at, forwardStatus(lookup.forward, undefined));
    }
    if (next && other) return this.answer(context, next, budget);
    if (!other) this.#failed(next?.name ?? name, refusal ?? NO_SHELL);
    return withoutShell(context, lookup, refusal ?? NO_SHELL);
  }

  close(): void {
    this.#subrequests.abort();
  }

  #render(
    context: RequestContext,
    lookup: LookupResult,
    { deadline }: WaitBudget,
    isAwaited: boolean,
  ): Promise<Refusal | undefined> {
    const { name, policy } = lookup;
    const send = (keepsAddress: boolean): Promise<Outcome> =>
      this.#send(context, lookup, deadline, { isAwaited, keepsAddress });
    const hasVariant = context.state.choices.some(({ rules }) => rules.variant);

    const rendering = send(false)
      // A `variant` that differs without the visitor's address is made from it, as a country is.
      .then((it) => (it === 'strayed' && hasVariant && policy.shell?.isAnonymous ? send(true) : it))
      .then((it) => (it === 'strayed' ? NO_SHELL : it));
    this.#running.set(name, rendering);
    void rendering.then(() => this.#running.get(name) === rendering && this.#running.delete(name));
    return rendering;
  }

  #send(
    context: RequestContext,
    { name, policy }: LookupResult,
    deadline: number,
    manner: { isAwaited: boolean; keepsAddress: boolean },
  ): Promise<Outcome> {
    return new Promise((resolve) => {
      let [hasArrived, isSaving, hasStrayed] = [false, false, false];
      // Upstream middleware may be waiting for something that the visitor holds, such as a lock.
      const timer = setTimeout(resolve, timeUntil(deadline), NO_SHELL).unref();
      const isSent = this.#subrequests.send(name, context, policy, {
        ...manner,
        url: policy.cleanUrl ?? context.adapter.url,
        isForced: policy.isForced,
        lookedUp({ primary }) {
          hasArrived ||= primary === policy.key.primary;
          if (hasArrived) clearTimeout(timer);
        },
        strayed: () => (hasStrayed = true),
        saving(saved) {
          isSaving = true;
          void saved.then(() => resolve(undefined));
        },
        refused: resolve,
        failed(error) {
          context.cache.events.error(
            failure('TAGSTAMP_HANDLER_FAILED', 'The rendering of a shell threw', error),
          );
          resolve({ reason: 'status', status: 500 });
        },
        ended() {
          clearTimeout(timer);
          if (hasStrayed) resolve('strayed');
          // If it has arrived and saved nothing, another process has made the shell.
          else if (!isSaving) resolve(hasArrived ? undefined : NO_SHELL);
        },
      });
      if (isSent) return;
      clearTimeout(timer);
      resolve(NO_SHELL);
    });
  }

  #failed(name: string, latest: Refusal): void {
    const count = (this.#failures.get(name)?.count ?? 0) + 1;
    const pause = count < 2 ? 0 : Math.min(FIRST_PAUSE * 2 ** (count - 2), LONGEST_PAUSE);
    this.#failures.set(name, { latest, count, retryAt: performance.now() + pause });
  }
}

/** The visitor for whom the shell was rendered counts as its miss. */
async function sendOwn(
  context: RequestContext,
  shell: Entry,
  now: number,
  status: string,
): Promise<void> {
  await sendEntry(context, shell, now, status);
  context.report('miss', { reason: undefined });
}

async function withoutShell(
  context: RequestContext,
  lookup: LookupResult,
  { reason, status }: Refusal,
): Promise<void> {
  const { entry } = lookup;
  const ttl = lookup.ttlNow();
  if (!entry || !allowsStaleIfError(entry, ttl, status)) return bypass(context, reason);
  return sendHit(context, entry, lookup.now(), 'stale-if-error', staleIfErrorStatus(status, ttl));
}

function before(
  deadline: number,
  rendering: Promise<Refusal | undefined>,
): Promise<Refusal | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, timeUntil(deadline), NO_SHELL);
    void rendering.then(resolve).then(() => clearTimeout(timer));
  });
}

function timeUntil(deadline: number): number {
  return Math.max(0, deadline - performance.now());
}
