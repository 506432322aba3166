// Sees each request of each HTTP server in the process, before the server's listeners do.
import { Server, type IncomingMessage, type ServerResponse } from 'node:http';
import { createSecureServer, createServer } from 'node:http2';
import { Server as HttpsServer } from 'node:https';
import { patch } from './patch';

type Emit = (...args: unknown[]) => unknown;

/** It has to return `emit()`, which calls the listeners. */
type Hook = (req: IncomingMessage, res: ServerResponse, emit: () => unknown) => unknown;

let hooks: readonly Hook[] = [];

/** A hook may see a request twice: at `checkContinue`, and at `request`. Returns the function that removes it. */
export function aroundRequests(hook: Hook): () => void {
  const http2Servers = [createServer(), createSecureServer()];
  const prototypes = http2Servers.map((it) => Object.getPrototypeOf(it) as object);
  for (const it of [Server.prototype, HttpsServer.prototype, ...prototypes])
    patch(it, 'emit', onEmit, it);
  hooks = [...hooks, hook];
  return () => void (hooks = hooks.filter((it) => it !== hook));
}

function onEmit(emit: Emit, server: Server, args: [string, IncomingMessage, ServerResponse]) {
  const [name, req, res] = args;
  if (name !== 'request' && name !== 'checkContinue') return emit.apply(server, args);
  const all = hooks;
  function from(index: number): unknown {
    const hook = all[index];
    return hook ? hook(req, res, () => from(index + 1)) : emit.apply(server, args);
  }
  return from(0);
}
