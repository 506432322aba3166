import type { ServerResponse } from 'node:http';
import type { Method } from '../response';

/**
 * Puts a response's `finish` event off until some work is done, which must not reject. A serverless
 * adapter hands the response to its platform at that event.
 */
export function holdFinish(res: ServerResponse, work: () => Promise<unknown>): void {
  const emit = res.emit.bind(res) as Method;
  function holding(name: string | symbol, ...args: unknown[]): boolean {
    if (name !== 'finish') return emit(name, ...args) as boolean;
    void work().then(() => emit(name, ...args));
    return true;
  }
  res.emit = holding;
}
