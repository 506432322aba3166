import { messageOrCode } from '../../errors';
import { parseHttpDate } from '../../http/headers/date';

/** In milliseconds. */
const TIMEOUT = 5000;

/** An answer of 429. */
export class RateLimited extends Error {
  constructor(
    /** How long the provider wants no call, in milliseconds. 0 if it does not say. */
    readonly pause: number,
  ) {
    super('It answered 429, so its limit on purges is reached');
  }
}

/** Rejects unless the status is 2xx. Errors quote no part of the answer, which might repeat the token. */
export async function call(url: string, init: RequestInit): Promise<Answer> {
  const { status, headers, text } = await exchange(url, init);
  if (status === 429) throw new RateLimited(pauseIn(headers));
  if (status < 200 || status > 299) throw new Error(`It answered ${status}${HINTS[status] ?? ''}`);
  return { status, headers, text };
}

interface Answer {
  status: number;
  headers: Headers;
  text: string;
}

const HINTS: Partial<Record<number, string>> = {
  401: ', so the token is wrong or has expired',
  403: ', so this token or this address may not purge',
  404: ', so the id or the address is wrong',
};

async function exchange(url: string, init: RequestInit): Promise<Answer> {
  try {
    // A redirect would take the token to another host.
    const signal = AbortSignal.timeout(TIMEOUT);
    const response = await fetch(url, { ...init, signal, redirect: 'manual' });
    return { status: response.status, headers: response.headers, text: await response.text() };
  } catch (error) {
    // Any failure of a connection is only "fetch failed".
    const cause = (error as Partial<Error>).cause ?? error;
    throw new Error(`It did not answer: ${messageOrCode(cause)}`, { cause: error });
  }
}

/** RFC 9110 §10.2.3. Fastly gives the second at which its limit is reset. */
function pauseIn(headers: Headers): number {
  const [after, now] = [headers.get('retry-after') ?? '', Date.now()];
  if (/^\d+$/.test(after)) return Number(after) * 1000;
  const end = parseHttpDate(after, now) ?? Number(headers.get('fastly-ratelimit-reset')) * 1000;
  return end > now ? end - now : 0;
}
