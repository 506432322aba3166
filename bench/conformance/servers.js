import { once } from 'node:events';
import http from 'node:http';
import express from 'express';
import handleConfig from 'http-cache-tests/server/handle-config.mjs';
import handleState from 'http-cache-tests/server/handle-state.mjs';
import handleTest from 'http-cache-tests/server/handle-test.mjs';
import { createCache } from '../../dist/index.js';

const HANDLERS = { config: handleConfig, state: handleState, test: handleTest };

/** Starts the suite's origin and the cache in front of it, both on loopback. */
export async function startServers() {
  const origin = await listen((req, res) => {
    const [, name, ...segments] = req.url.split('?')[0].split('/');
    if (Object.hasOwn(HANDLERS, name)) HANDLERS[name](segments, req, res);
    else res.writeHead(404).end();
  });
  const front = await listen(express().use(createCache().express(), passTo(origin)));
  return {
    url: `http://127.0.0.1:${front.address().port}`,
    stop() {
      for (const server of [front, origin]) server.close().closeAllConnections();
    },
  };
}

async function listen(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

/** A handler that hands on the request and the response as they are, and knows nothing of caching. */
function passTo(origin) {
  const address = { host: '127.0.0.1', port: origin.address().port, agent: false };
  return (req, res) => {
    const { method, url: path, headers } = req;
    const onward = http.request({ ...address, method, path, headers }, (answer) => {
      res.writeHead(answer.statusCode, answer.rawHeaders);
      answer.pipe(res);
    });
    onward.on('error', () => res.headersSent || res.writeHead(502).end());
    req.pipe(onward);
  };
}
