// Clients that keep their connection, pipeline, stop reading or leave.
const { once } = require('node:events');
const { Readable } = require('node:stream');
const { counting, onEachAdapter } = require('../support/adapters');
const { collected } = require('../support/gc');
const { outcome } = require('../support/http');
const { lookups, next, record, signal, times, until } = require('../support/sync');

const HOST = { Host: 'shop.example' };
const CHUNK = Buffer.alloc(250_000, 'a');
/** More than the system's buffers take for a client that does not read. */
const LONG = { chunks: 32, options: { ttl: 60, waitTimeout: '1h' } };
const long = () => ({ body: Readable.from(times(LONG.chunks, () => CHUNK)) });

onEachAdapter(({ site, adapter, makeStore, redis }) => {
  test.each([
    ['pipes', () => long()],
    [
      'waits for each write',
      async (res) => {
        for (let count = 0; count < LONG.chunks; count++) {
          await new Promise((resolve) => res.write(CHUNK, resolve));
        }
        res.end();
      },
    ],
  ])('nobody waits for a client that stops reading, where the handler %s', async (_name, send) => {
    const { client } = await site(LONG.options, (_req, res, { run }) =>
      run === 1 ? send(res) : long(),
    );
    await client.open('/');
    expect((await client.raw('/')).body.length).toBe(LONG.chunks * CHUNK.length);
  });

  test('a handler that streams runs once for a client that stops reading and one who waits', async () => {
    const [hasBegun, mayGoOn, store] = [signal(), signal(), makeStore()];
    const { client, runs } = await site({ ...LONG.options, store }, async () => {
      hasBegun.fire();
      await mayGoOn;
      return long();
    });
    const stalled = client.open('/');
    await hasBegun;
    lookups(store, 1).then(mayGoOn.fire);
    const res = await client.raw('/');
    expect([outcome(res), res.body.length, runs()]).toEqual(['collapsed', 8_000_000, 1]);
    expect(Buffer.concat(await (await stalled).toArray()).equals(res.body)).toBe(true);
  });

  if (redis) {
    test('nor does another process wait for that client', async () => {
      const prefix = `${adapter} stalls:`;
      const start = () => site({ ...LONG.options, store: makeStore({ prefix }) }, long);
      const [first, second] = [await start(), await start()];
      await first.client.open('/', HOST);
      expect((await second.client.raw('/', HOST)).body.length).toBe(8_000_000);
    });
  }

  describe('a write whose client has left', () => {
    async function abandon(handler) {
      const hasBegun = signal();
      const running = await site({}, async (req, res) => {
        hasBegun.fire();
        await once(res, 'close');
        return handler(res);
      });
      const events = record(running.cache, 'invalidate');
      const leaving = new AbortController();
      running.client.raw('/a', {}, { method: 'DELETE', signal: leaving.signal }).catch(() => {});
      await hasBegun;
      leaving.abort();
      return events;
    }

    test.each([
      ['pipes a stream', () => ({ body: Readable.from(['done']) })],
      ['only sets a header', (res) => void res.setHeader('Location', '/a')],
      ['fails to send its answer', () => JSON.parse('')],
      ['never returns', () => new Promise(() => {})],
    ])('invalidates where the handler %s', async (_name, handler) => {
      const events = await abandon(handler);
      expect((await until(() => events[0], 20_000)).tags).toEqual(['path:/a']);
    });
  });

  if (adapter === 'node:http2') return;

  test.each([413, 200])('a write that gives up reading its body can answer %d', async (status) => {
    const { client, cache } = await site({}, async (req) => {
      for await (const chunk of req) if (chunk.length > 0) break;
      return { status, body: 'enough' };
    });
    const errors = record(cache, 'error');
    const headers = { 'Content-Length': 1000, 'Content-Type': 'application/octet-stream' };
    const res = await client.connect().send('/', headers, { method: 'POST', body: 'a part' });
    expect([res.status, res.text, errors]).toEqual([status, 'enough', []]);
  });

  test('writes on one connection leave nothing on its socket', async () => {
    let socket;
    const { client } = await site({}, async (req, res) => {
      ({ socket } = req);
      res.writeHead(200);
      res.end(await 'done');
    });
    const wire = client.connect();
    const write = () => wire.send('/', {}, { method: 'DELETE' });
    for (let count = 0; count < 5; count++) expect((await write()).text).toBe('done');
    const pipelined = await Promise.all(times(30, write));
    expect(pipelined.map(({ text }) => text)).toEqual(times(30, () => 'done'));
    expect(['write', 'end', 'destroy'].filter((name) => Object.hasOwn(socket, name))).toEqual([]);
  });

  describe('a pipelined response whose client leaves before its turn', () => {
    async function leaveBehind(method, second) {
      const hasBegun = signal();
      const running = await site({ ttl: 60, waitTimeout: '1h' }, (req, res, { run }) => {
        if (req.url === '/first') return new Promise(() => {});
        if (run > 2) return { body: 'page' };
        hasBegun.fire(new WeakRef(res));
        return second();
      });
      const wire = running.client.connect();
      wire.send('/first');
      wire.send('/second', {}, { method });
      const reference = await hasBegun;
      return { ...running, reference, leave: () => wire.leave() };
    }

    test('is released', async () => {
      const { reference, leave } = await leaveBehind('GET', long);
      leave();
      expect(await collected(reference)).toBe(true);
    });

    test('keeps nobody waiting', async () => {
      const { client, leave } = await leaveBehind('GET', () => new Promise(() => {}));
      leave();
      expect((await client.raw('/second', HOST)).text).toBe('page');
    });

    test('still invalidates', async () => {
      const mayAnswer = signal();
      const { cache, leave } = await leaveBehind('DELETE', () => mayAnswer.then(long));
      const [left, invalidated] = [next(cache, 'miss'), next(cache, 'invalidate')];
      leave();
      await left;
      mayAnswer.fire();
      expect((await invalidated).tags).toEqual(['path:/second']);
    });
  });

  test('many pipelined misses add one listener to the socket, and take it off', async () => {
    const [counts, mayEnd] = [[], signal()];
    const { client } = await site({ ttl: 60 }, async (req, ...rest) => {
      counts.push(req.socket.listenerCount('close'));
      if (counts.length === 21) mayEnd.fire();
      if (req.url !== '/alone') await mayEnd;
      return counting()(req, ...rest);
    });
    const wire = client.connect();
    await wire.send('/alone');
    await Promise.all(times(20, (number) => wire.send(`/${number}`)));
    await wire.send('/last');
    expect([Math.max(...counts), counts.at(-1)]).toEqual([counts[0] + 1, counts[0]]);
  });
});
