const own = new WeakSet<object>();

/** The hooks skip the source's own connections. */
export function leaveAlone(client: object): void {
  own.add(client);
}

export function isLeftAlone(client: object): boolean {
  return own.has(client);
}
