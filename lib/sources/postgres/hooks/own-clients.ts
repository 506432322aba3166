/** Every copy of this package in the process knows it, as after a hot reload. */
const OWN = Symbol.for('tagstamp own client');

/** The hooks skip the source's own connections. */
export function leaveAlone(client: object): void {
  Reflect.set(client, OWN, true);
}

export function isLeftAlone(client: object): boolean {
  return OWN in client;
}
