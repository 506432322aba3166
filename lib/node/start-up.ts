import { subscribe, unsubscribe } from 'node:diagnostics_channel';

const CHANNEL = 'http.server.request.start';

let hasRequest = false;

subscribe(CHANNEL, function received() {
  hasRequest = true;
  // Not at once: Node 20 would then skip the channel's next subscriber.
  void Promise.resolve().then(() => unsubscribe(CHANNEL, received));
});

/** True once an HTTP/1 server of this process has received a request. */
export function isServing(): boolean {
  return hasRequest;
}
