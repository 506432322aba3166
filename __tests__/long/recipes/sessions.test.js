const flash = require('connect-flash');
const { csrfSync } = require('csrf-sync');
const express = require('express');
const session = require('express-session');
const { createCache } = require('tagstamp');
const { createApp } = require('../../../examples/recipes/sessions');
const { tagstamp } = require('../../support/cli');
const { outcome, serve } = require('../../support/http');
const { next } = require('../../support/sync');

/** A browser, which keeps its session cookie, and has an analytics cookie from the start. */
function deviceOf(client) {
  const cookies = ['_ga=1'];
  async function send(method, path, form) {
    const request = client.request(method, path, { Cookie: cookies.join('; ') });
    const res = await (form ? request.type('form').send(form) : request);
    for (const line of res.headers['set-cookie'] ?? []) cookies[1] = line.split(';')[0];
    return res;
  }
  const get = (path) => send('get', path);
  const post = (path, form) => send('post', path, form);
  /** Loads a form, and sends it with its token. */
  const submit = async (path, form) => post(path, { ...form, token: (await get(path)).body.token });
  return { get, post, submit };
}

describe('the recipe', () => {
  function start() {
    let text = 'Open';
    return serve(
      createApp({
        users: { authenticate: (req) => req.body.name },
        notice: { read: () => text, write: (changed) => (text = changed) },
        render: (_view, data) => data,
        secret: 'test',
      }).set('env', 'test'),
    );
  }

  async function logIn(client, name) {
    const device = deviceOf(client);
    expect((await device.submit('/log-in', { name })).status).toBe(303);
    return device;
  }

  async function home(device) {
    const res = await device.get('/');
    return { outcome: outcome(res), cookie: res.headers['set-cookie'], ...res.body };
  }

  test('guests share a page, and get no session', async () => {
    const client = await start();
    const page = { text: 'Open', messages: {}, cookie: undefined };

    expect(await home(deviceOf(client))).toEqual({ outcome: 'stored', ...page });
    expect(await home(deviceOf(client))).toEqual({ outcome: 'hit', ...page });
  });

  test("a user's devices share a page, which nobody else gets", async () => {
    const client = await start();
    const [laptop, phone] = [await logIn(client, 'ann'), await logIn(client, 'ann')];
    const [bob, guest] = [await logIn(client, 'bob'), deviceOf(client)];

    await home(laptop);
    expect(await home(phone)).toMatchObject({ outcome: 'hit', user: 'ann' });
    expect(await home(bob)).toMatchObject({ user: 'bob' });
    expect(await home(guest)).not.toHaveProperty('user');
  });

  test('"Saved" shows once, on the device that saved, though the page is cached', async () => {
    const client = await start();
    const [laptop, phone] = [await logIn(client, 'ann'), await logIn(client, 'ann')];
    const page = { text: 'Closed', user: 'ann', messages: {} };

    await home(laptop);
    await laptop.submit('/edit', { text: 'Closed' });
    expect(await home(phone)).toEqual({ ...page, outcome: 'stored' });
    expect(await home(laptop)).toEqual({
      ...page,
      outcome: 'bypass',
      messages: { info: ['Saved'] },
    });
    expect(await home(laptop)).toEqual({ ...page, outcome: 'hit' });
  });

  test("each of a user's devices gets a token that works, and only there", async () => {
    const client = await start();
    const [laptop, phone] = [await logIn(client, 'ann'), await logIn(client, 'ann')];

    const { token } = (await laptop.get('/edit')).body;
    expect((await phone.submit('/edit', { text: 'Closed' })).status).toBe(303);
    expect((await phone.post('/edit', { text: 'Closed', token })).status).toBe(403);
    expect((await laptop.post('/edit', { text: 'Closed', token })).status).toBe(303);
  });

  test('tagstamp check finds the page cached', async () => {
    const { port } = await start();
    expect(await tagstamp(['check', `http://127.0.0.1:${port}/`])).toMatchObject({ code: 0 });
  });
});

describe('a site that does not follow the recipe', () => {
  /** It partitions by user, though its pages hold messages and tokens. All its visitors are Ann. */
  async function start(policy) {
    const cache = createCache({ ttl: '10m', partition: (req) => req.session.userId, ...policy });
    const { generateToken } = csrfSync();
    const app = express()
      .use(session({ secret: 'test', resave: false, saveUninitialized: false }), flash())
      .use(cache.express())
      .get('/', (req, res) => res.json(req.flash('info')))
      .get('/edit', (req, res) => res.json({ token: generateToken(req) }))
      .post('/log-in', (req, res) => {
        req.session.userId = 'ann';
        // Without a format, connect-flash calls util.isArray, for which Node 24 prints a warning.
        req.flash('info', '%s', 'Saved');
        res.sendStatus(204);
      });
    return { cache, client: await serve(app) };
  }

  const bodiesOf = ({ storedBody, renderedBody }) =>
    [storedBody, renderedBody].map((body) => JSON.parse(body));

  test('verify reports a flash message that shows again', async () => {
    const { cache, client } = await start({ verify: 1 });
    const [device, mismatch] = [deviceOf(client), next(cache, 'mismatch')];

    await device.post('/log-in');
    await device.get('/');
    expect((await device.get('/')).body).toEqual(['Saved']);
    expect(await mismatch).toMatchObject({ url: '/', difference: 'body' });
    expect(bodiesOf(await mismatch)).toEqual([['Saved'], []]);
    expect((await device.get('/')).body).toEqual([]);
  });

  test("verify reports a second device that gets the first one's token", async () => {
    const { cache, client } = await start({ verify: 1 });
    const [laptop, phone, mismatch] = [deviceOf(client), deviceOf(client), next(cache, 'mismatch')];

    for (const device of [laptop, phone]) await device.post('/log-in');
    const { body } = await laptop.get('/edit');
    expect((await phone.get('/edit')).body).toEqual(body);
    expect(await mismatch).toMatchObject({ url: '/edit', difference: 'body' });
    expect(bodiesOf(await mismatch)[0]).toEqual(body);
  });

  test('tagstamp check names the cookie that req.flash() causes, and warns against ignoring it', async () => {
    const { client } = await start();

    const { code, out } = await tagstamp(['check', `http://127.0.0.1:${client.port}/`]);
    expect(code).toBe(1);
    expect(out).toContain('Cookies: connect.sid.');
    expect(out).toContain('Never ignore a session cookie or a CSRF cookie');
  });
});
