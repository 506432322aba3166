const { once } = require('node:events');
const { outcome } = require('../../support/http');
const { onEachStack } = require('../../support/matrix');
const { next, record, signal } = require('../../support/sync');

const FILE = require.resolve('../../../LICENSE');
const sendFile = (res, options) => res.sendFile(FILE, { dotfiles: 'allow', ...options });

onEachStack(({ site }) => {
  test('a file that is only ever asked for from byte 0 is stored', async () => {
    const { client } = await site({}, (app) =>
      app.get('/', (_req, res) => sendFile(res, { maxAge: '1h' })),
    );
    const ask = () => client.raw('/', { Range: 'bytes=0-' });
    const [miss, hit] = [await ask(), await ask()];
    expect([outcome(miss), outcome(hit), hit.status]).toEqual(['stored', 'hit', 206]);
    expect([hit.headers['content-range'], hit.text]).toEqual([
      miss.headers['content-range'],
      miss.text,
    ]);
  });

  describe('a PUT that goes on after its client has left', () => {
    async function abandoned(answer) {
      const [hasBegun, hasAnswered] = [signal(), signal()];
      let version = 'old';
      const { client, cache } = await site({ ttl: 60 }, (app) => {
        app.get('/', (_req, res) => res.send(version));
        app.put('/', async (_req, res) => {
          hasBegun.fire();
          await once(res, 'close');
          await client.raw('/');
          version = 'new';
          answer(res);
          hasAnswered.fire();
        });
      });
      const [events, invalidated] = [record(cache, 'invalidate'), next(cache, 'invalidate')];
      const wire = client.connect();
      wire.send('/', {}, { method: 'PUT' });
      await hasBegun;
      wire.leave();
      await hasAnswered;
      return { client, events, invalidated };
    }

    test('invalidates where it answers with a file', async () => {
      const { client, invalidated } = await abandoned(sendFile);
      await invalidated;
      expect((await client.raw('/')).text).toBe('new');
    });

    test('does not where it fails', async () => {
      const { client, events } = await abandoned((res) => res.type('text').sendStatus(409));
      expect([outcome(await client.raw('/')), events]).toEqual(['hit', []]);
    });
  });
});
