// Stand-ins for Fastly and Cloudflare, made from their documents: an API for purges, and a cache.
const { text } = require('node:stream/consumers');
const { cloudflare, fastly } = require('tagstamp/cdn');
const { serve } = require('../http');

const TOKEN = 'secret-token-0123';

const secondsIn = (control, name) => new RegExp(`\\b${name}=(\\d+)`).exec(control ?? '')?.[1];

class StandIn {
  /** Each accepted call, as `{ keys, isSoft }`. */
  purges = [];
  /** The status of each call. */
  statuses = [];
  /** If set, every call gets this `{ status, headers, body }`. */
  failure;
  #pages = [];

  static async start() {
    const standIn = new this();
    const { port } = await serve(async (req, res) => {
      const { status, headers, body } = standIn.failure ?? standIn.answer(req, await text(req));
      standIn.statuses.push(status);
      res.writeHead(status, headers).end(JSON.stringify(body));
    });
    return Object.assign(standIn, { endpoint: `http://127.0.0.1:${port}` });
  }

  /** How often a key has been purged. */
  timesPurged(key) {
    return this.purges.filter(({ keys }) => keys.includes(key)).length;
  }

  purge(keys, isSoft) {
    this.purges.push({ keys, isSoft });
    this.#pages = this.#pages.filter((page) => !page.keys.some((key) => keys.includes(key)));
  }

  /** Requests a path through the cache. `origin` is a client of what stands behind it. */
  async get(origin, path, headers = {}) {
    const fits = (page) =>
      page.path === path &&
      page.until > Date.now() &&
      page.vary.every((name) => page.headers[name] === headers[name]);
    const kept = this.#pages.findLast(fits);
    if (kept) return { text: kept.text, isHit: true };

    const res = await origin.raw(path, { ...headers, 'cdn-loop': this.constructor.name });
    const { seconds, keys, vary } = this.termsOf(res.headers);
    const until = Date.now() + 1000 * seconds;
    if (!res.headers['set-cookie'])
      this.#pages.push({ path, headers, text: res.text, until, keys, vary });
    return { text: res.text, isHit: false };
  }
}

/** Both providers ignore the keys beyond 16 KB. */
const keysIn = (header = '', separator) => header.slice(0, 16_384).split(separator);

class Fastly extends StandIn {
  control = 'surrogate-control';

  cdn(options) {
    return fastly({ service: 'SU1Z0isx', token: TOKEN, endpoint: this.endpoint, ...options });
  }

  keysOf = (headers) => keysIn(headers['surrogate-key'], ' ');

  /** A new service keeps a response without a lifetime for an hour. */
  termsOf(headers) {
    const control = headers[this.control] ?? headers['cache-control'];
    const stated = secondsIn(control, 's-maxage') ?? secondsIn(control, 'max-age') ?? 3600;
    const isPrivate = /private/.test(headers['cache-control']);
    const seconds = isPrivate ? 0 : stated - (headers.age ?? 0);
    const vary = (headers.vary ?? '').toLowerCase().split(/, */);
    return { seconds, keys: this.keysOf(headers), vary };
  }

  answer({ method, url, headers }, body) {
    const refuse = (status, msg) => ({ status, body: { msg } });
    if (headers['fastly-key'] !== TOKEN) return refuse(401, `Invalid: ${headers['fastly-key']}`);
    if (`${method} ${url}` !== 'POST /service/SU1Z0isx/purge') return refuse(404, 'Not found');
    const keys = headers['content-type'] === 'application/json' && JSON.parse(body).surrogate_keys;
    const isKey = (key) => /^[!-~]{1,1024}$/.test(key);
    if (!keys?.length || keys.length > 256 || !keys.every(isKey)) return refuse(400, 'Bad keys');
    this.purge(keys, headers['fastly-soft-purge'] === '1');
    return { status: 200, body: Object.fromEntries(keys.map((key) => [key, '108-1391560174'])) };
  }
}

class Cloudflare extends StandIn {
  control = 'cloudflare-cdn-cache-control';
  /** What is left in the bucket of calls. The free plan's holds 25, and the tests refill it. */
  allowance = Infinity;

  cdn(options) {
    return cloudflare({ zone: '023e105f', token: TOKEN, endpoint: this.endpoint, ...options });
  }

  keysOf = (headers) => keysIn(headers['cache-tag']?.toLowerCase(), ',');

  /** It ignores `Vary`. A cache rule makes it keep a response without a lifetime for two hours. */
  termsOf(headers) {
    const control = headers[this.control] ?? headers['cache-control'];
    const stated = secondsIn(control, 's-maxage') ?? secondsIn(control, 'max-age') ?? 7200;
    const seconds = /no-store|private/.test(control) ? 0 : Number(stated);
    return { seconds, keys: this.keysOf(headers), vary: [] };
  }

  answer({ method, url, headers }, body) {
    const refuse = (status, code) => ({ status, body: { success: false, errors: [{ code }] } });
    if (headers.authorization !== `Bearer ${TOKEN}`) return refuse(401, 10_000);
    if (`${method} ${url}` !== 'POST /client/v4/zones/023e105f/purge_cache')
      return refuse(404, 7003);
    if (this.allowance < 1) return { ...refuse(429, 1134), headers: { 'Retry-After': '1' } };
    this.allowance -= 1;
    const { tags } = JSON.parse(body);
    const isTag = (tag) => /^[!-+\--~]{1,1024}$/.test(tag);
    if (!tags?.length || tags.length > 100 || !tags.every(isTag)) return refuse(400, 1012);
    this.purge(tags, false);
    return { status: 200, body: { success: true, errors: [], result: { id: '023e105f' } } };
  }
}

module.exports = { Cloudflare, Fastly, TOKEN };
