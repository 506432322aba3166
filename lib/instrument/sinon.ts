/** The real timer function behind one of Sinon's fakes. Without it, `node/timers.ts` uses the fake. */
export function timerBehind(fake: object, name: string): unknown {
  return (fake as { clock?: Record<string, unknown> }).clock?.[`_${name}`];
}
