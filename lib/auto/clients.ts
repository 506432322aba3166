// Hooks in the clients that queue calls where no socket or channel shows them. A bundled copy is not found.
import { Scope } from '../engine/scope';
import { peerAt } from '../engine/unfollowed';
import { loadedCopiesOf, patch, undoings } from '../instrument/patch';
import type { Method } from '../node/response';
import { performance } from '../node/timers';
import { connectionTo } from './connections/sockets';
import { onDispatch } from './services/undici';

type Exports = { prototype?: object; default?: { prototype?: object } } | undefined;

type Where = { host?: string; port?: number; path?: string };

const UNDICI = /[\\/]undici\d*[\\/]lib[\\/](?:dispatcher[\\/])?dispatcher-base\.js$/;

const REDIS =
  /[\\/](?:io(?:redis\d*|valkey)[\\/]built[\\/]Redis|@redis[\\/]client[\\/]dist[\\/]lib[\\/]client[\\/]index)\.js$/;

/** How often to look for copies that have been loaded since, in milliseconds. */
const INTERVAL = 5000;

let latest = { at: -Infinity, undoings };

export function hookLoadedClients(): void {
  if (performance.now() - latest.at < INTERVAL && latest.undoings === undoings) return;
  latest = { at: performance.now(), undoings };
  for (const it of loadedCopiesOf(UNDICI) as Exports[])
    if (it?.prototype) patch(it.prototype, 'dispatch', onDispatch);
  for (const it of loadedCopiesOf(REDIS) as Exports[])
    if (it?.default?.prototype) patch(it.default.prototype, 'sendCommand', onCommand);
}

/** While Redis is down, a command fails or waits without any socket. */
function onCommand(send: Method, client: { options?: Where & { socket?: Where } }, args: []) {
  const scope = Scope.watched();
  if (scope && !isConnected(client)) {
    const { host, port = 6379, path } = client.options?.socket ?? client.options ?? {};
    scope.unfollowed?.add(connectionTo(peerAt(path ?? host, port)));
  }
  return send.apply(client, args);
}

/** Its socket then tells more surely where it leads, as under Sentinel. */
function isConnected(client: object): boolean {
  const { status, isReady } = client as { status?: string; isReady?: boolean };
  return isReady ?? status === 'ready';
}
