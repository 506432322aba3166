import { subscribe, unsubscribe, type ChannelListener } from 'node:diagnostics_channel';
import { hookNodeClients, HTTP_CHANNELS } from './node-http';
import { UNDICI_CHANNELS } from './undici';

const CHANNELS = Object.entries({ ...HTTP_CHANNELS, ...UNDICI_CHANNELS }) as [
  string,
  ChannelListener,
][];

let watchers = 0;

/** Tells each rendering of its HTTP calls. Returns the function that stops it. */
export function watchServices(): () => void {
  hookNodeClients();
  if (++watchers === 1) for (const [name, listener] of CHANNELS) subscribe(name, listener);
  return () => {
    if (--watchers === 0) for (const it of CHANNELS) unsubscribe(...it);
  };
}
