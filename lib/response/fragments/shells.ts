// A visitor's request never renders a shell, since upstream middleware has told the handler who it is.
import type { WaitBudget } from '../../engine/coalescing/wait';
import { failure } from '../../errors';
import { allowsStaleIfError } from '../../http/freshness';
import { collapsedStatus, forwardStatus } from '../../http/headers/cache-status';
import { staleIfErrorStatus } from '../../http/headers/cache-status';
import { clearTimeout, performance, setTimeout, within } from '../../node/timers';
import { recentNames } from '../../util';
import { sendEntry, sendHit } from '../hit/send-hit';
import { LookupResult } from '../lookup-result';
import type { Refusal } from '../response-state';
import { bypass, failOpen } from '../run-handler';
import { CopiedCredentials } from '../subrequests/credentials';
import { Subrequests } from '../subrequests/subrequests';

const NO_SHELL: Refusal = { reason: 'no-shell', status: 200 };

/** After the second failure in a row, a shell is left alone for a second, and then twice as long each time. */
const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 60_000;

/** Nothing if the shell has been saved. */
type Result = Refusal | undefined;

/** `'strayed'` if the subrequest has got another key than its visitor. */
type Outcome = Result | 'strayed';

type Manner = Record<'isAwaited' | 'keepsAddress', boolean>;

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
  readonly #running = new Map<string, Promise<Result>>();
  readonly #failures = recentNames<Failures>(2 ** 20);

  /** Answers a request that has found no fresh shell. If none can be made, the handler answers. */
  async answer(lookup: LookupResult, budget: WaitBudget): Promise<void> {
    const { context, name, policy } = lookup;
    const failures = policy.isForced ? undefined : this.#failures.get(name);
    if (failures && performance.now() < failures.retryAt)
      return withoutShell(lookup, failures.latest);

    const other = policy.isForced ? undefined : this.#running.get(name);
    if (other && !budget.spend()) return withoutShell(lookup, NO_SHELL);
    if (!other && CopiedCredentials.of(context, policy)?.mayBeRenewed) {
      // Only this visitor's own response can show that its credentials may be sent again.
      void this.#render(lookup, budget, false).then((refusal) =>
        refusal ? this.#failed(name, refusal) : this.#failures.delete(name),
      );
      return withoutShell(lookup, failures?.latest ?? NO_SHELL);
    }
    const refusal = await (other
      ? within(budget.deadline - performance.now(), other, NO_SHELL)
      : this.#render(lookup, budget, true));

    let next: LookupResult | undefined;
    try {
      // The store decides, since the shell may be of another variant, or have been invalidated since.
      if (!refusal)
        next = await LookupResult.for(context, { ...policy, isForced: false }, lookup.sequence);
    } catch (error) {
      return failOpen(context, 'store-error', error);
    }
    if (context.res.headersSent) return context.next();

    if (next?.entry && next.ttl + next.entry.staleWhileRevalidate > 0) {
      this.#failures.delete(name);
      if (other)
        return sendHit(context, next.entry, next.at, 'collapsed', collapsedStatus(lookup.forward));
      // The visitor for whom the shell was rendered counts as its miss.
      await sendEntry(context, next.entry, next.at, forwardStatus(lookup.forward, undefined));
      return context.report('miss', { reason: undefined }, next.entry);
    }
    if (next && other) return this.answer(next, budget);
    if (!other) this.#failed(next?.name ?? name, refusal ?? NO_SHELL);
    return withoutShell(lookup, refusal ?? NO_SHELL);
  }

  #render(lookup: LookupResult, budget: WaitBudget, isAwaited: boolean): Promise<Result> {
    const { context, name, policy } = lookup;
    const send = (keepsAddress: boolean): Promise<Outcome> =>
      this.#send(lookup, budget.deadline, { isAwaited, keepsAddress });
    const hasVariant = context.state.choices.some(({ rules }) => rules.variant);

    const rendering = send(false)
      // A `variant` that differs without the visitor's address is made from it, as a country is.
      .then((it) => (it === 'strayed' && hasVariant && policy.shell?.isAnonymous ? send(true) : it))
      .then((it) => (it === 'strayed' ? NO_SHELL : it));
    this.#running.set(name, rendering);
    void rendering.then(() => this.#running.get(name) === rendering && this.#running.delete(name));
    return rendering;
  }

  #send(lookup: LookupResult, deadline: number, manner: Manner): Promise<Outcome> {
    const { context, policy } = lookup;
    const { events } = context.cache;
    return new Promise((resolve) => {
      let [hasArrived, isSaving, hasStrayed] = [false, false, false];
      // Upstream middleware may be waiting for something that the visitor holds, such as a lock.
      const timer = setTimeout(
        resolve,
        Math.max(0, deadline - performance.now()),
        NO_SHELL,
      ).unref();
      const isSent = this.#subrequests.send(lookup, {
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
          events.error(failure('TAGSTAMP_HANDLER_FAILED', 'The rendering of a shell threw', error));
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

async function withoutShell(lookup: LookupResult, { reason, status }: Refusal): Promise<void> {
  const { context, entry } = lookup;
  const ttl = lookup.ttlNow();
  if (!entry || !allowsStaleIfError(entry, ttl, status)) return bypass(context, reason);
  return sendHit(context, entry, lookup.now(), 'stale-if-error', staleIfErrorStatus(status, ttl));
}
