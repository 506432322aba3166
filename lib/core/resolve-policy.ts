import type { ServerResponse } from 'node:http';
import type { Reason } from '../http/reason';
import { credentialOf } from '../http/request';
import type { Awaitable, Key } from '../stores/store';
import type { Choice } from '../strategies/chooser';
import { attempt, rethrow } from '../node/attempt';
import { keyOf, settingOf, type Setting } from './key';
import { lendCacheControl } from './default-cache-control';
import type { Visit } from './request-context';

/** How one request is to be cached. */
export interface Plan {
  choice: Choice;
  partition: string | undefined;
  setting: Setting;
  key: Key;
  /** What makes the request personal, unless a partition accounts for it. */
  credential: Reason | undefined;
  /** Whether the policy's `refresh` asks for a new rendering. */
  isForced: boolean;
  /** The response, which so far has only the headers of upstream middleware. */
  res: ServerResponse;
}

/** Applies a policy to a request. Throws or rejects where one of its callbacks does. */
export function planOf(visit: Visit, choice: Choice, isSure: boolean): Awaitable<Plan | Reason> {
  const { rules } = choice;
  const scope = choice.scopes[0];
  const { notes, exchange } = visit;
  visit.strategy = choice.strategy;
  notes.choices.push(choice);
  for (const path of visit.paths) notes.paths.push(path);
  if (rules.cacheControl) lendCacheControl(visit, rules, rules.cacheControl);
  if (rules.bypass(scope)) return 'bypass';
  if (rules.ttl === 0) return 'ttl-zero';
  const setting = settingOf(exchange);
  if (!setting || !isSure) return 'unknown-route';

  const within = (partition: string | undefined): Plan => {
    notes.partition = partition ?? notes.partition;
    const credential = partition ? undefined : credentialOf(exchange.req, rules.cookies);
    const key = keyOf(visit, setting, rules, partition);
    const isForced = Boolean(rules.refresh(scope));
    return { choice, partition, setting, key, credential, isForced, res: exchange.res };
  };
  return attempt(() => rules.partition(scope), within, rethrow);
}
