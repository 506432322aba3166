import type { ServerResponse } from 'node:http';
import type { Method } from '../response';

/**
 * Delays `finish` until `work`, which must not reject, is done. A serverless adapter returns the
 * response to its platform on that event.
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
