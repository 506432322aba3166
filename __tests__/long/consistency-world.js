// For the consistency test: an application whose renderings end when the test says so, and a model.
const { AsyncLocalStorage } = require('node:async_hooks');
const { setImmediate: tick } = require('node:timers/promises');
const express = require('express');
const { createCache } = require('tagstamp');
const { outcome } = require('../support/http');

const requestId = new AsyncLocalStorage();

/** Each method without a `#` is a step of a history. */
exports.World = class World {
  versions = { a: 0, b: 0, c: 0 };
  /** The model: each item's oldest version that may be served at all, and as fresh. */
  oldest = { stale: { ...this.versions }, fresh: { ...this.versions } };
  /** How often each outcome came about, `refreshed`, and `computed` for a memo of memos. */
  counts = {};
  /** The first response that was too old. */
  stale;
  /** Handlers that have read their data, and wait to go on. */
  #paused = [];
  /** The ids of the requests that have been sent and not answered. */
  #unanswered = new Set();
  /** The responses that the application has begun and not closed. */
  #open = new Set();
  #sent = 0;

  /** `activity` counts the store calls under way, and the requests that wait for a rendering. */
  constructor(client, { store, lose, activity }) {
    Object.assign(this, { client, lose, activity });
    this.cache = createCache({ store, ttl: '1h', staleWhileRevalidate: '1h', waitTimeout: '1h' });
    const seen = new Set();
    const enter = (req, res, next) => {
      const id = req.get('X-Id');
      // A refresh is a copy of a request that has been answered.
      res.locals.id = seen.has(id) ? undefined : id;
      seen.add(id);
      this.#open.add(res.on('close', () => this.#open.delete(res)));
      next();
    };
    const cached = [enter, this.cache.express()];
    this.app = express()
      .get('/memos/:items', cached, this.#renderFromMemos)
      .get('/:items', cached, this.#render);

    const item = this.cache.memo('item', async (name) => {
      const shown = [name, this.versions[name]];
      await this.#pause(requestId.getStore());
      this.cache.dependsOn(name);
      return shown;
    });
    // One call at a time, so that a request is either paused or waiting.
    this.list = this.cache.memo('list', async (names) => {
      const shown = [];
      for (const name of names) shown.push(await item(name));
      this.#count('computed');
      return shown;
    });
  }

  #render = async (req, res) => {
    const [first, ...others] = req.params.items;
    const shown = [first, ...others].map((name) => [name, this.versions[name]]);
    this.cache.tag(res, first);
    await this.#pause(res.locals.id);
    this.cache.tag(res, others);
    if (others.length > 0) res.vary('Accept-Language');
    if (!res.locals.id) this.#count('refreshed');
    res.json(shown);
  };

  #renderFromMemos = async (req, res) =>
    res.json(await requestId.run(res.locals.id, this.list, [...req.params.items]));

  #pause(id) {
    return new Promise((resume) => this.#paused.push({ id, resume }));
  }

  async play(steps) {
    for (const [name, argument] of steps) {
      await this[name](argument);
      await this.#rest();
    }
    while (this.#paused.length > 0) {
      this.endRendering(0);
      await this.#rest();
    }
  }

  async read(page) {
    const id = this.beginRead(page);
    await this.#rest();
    const own = () => this.#paused.findIndex((rendering) => rendering.id === id);
    for (; own() !== -1; await this.#rest()) this.endRendering(own());
  }

  beginRead({ path, language }) {
    const id = String(++this.#sent);
    const oldest = structuredClone(this.oldest);
    const headers = { Host: 'shop.example', 'Accept-Language': language, 'X-Id': id };
    this.#unanswered.add(id);
    this.client.raw(path, headers).then((res) => {
      this.#count(outcome(res));
      const allowed = outcome(res) === 'stale' ? oldest.stale : oldest.fresh;
      for (const [name, version] of JSON.parse(res.text)) {
        if (version < allowed[name]) this.stale ??= `${path} shows ${name} at ${version}`;
      }
      this.#unanswered.delete(id);
    });
    return id;
  }

  endRendering(position) {
    this.#paused.splice(position % this.#paused.length, 1)[0]?.resume();
  }

  write(name) {
    this.versions[name] += 1;
  }

  async invalidate(name) {
    await this.cache.invalidate(name);
    this.oldest.stale[name] = this.oldest.fresh[name] = this.versions[name];
  }

  update(name) {
    this.write(name);
    return this.invalidate(name);
  }

  async updateSoftly(name) {
    this.write(name);
    await this.cache.invalidate(name, { soft: true });
    this.oldest.fresh[name] = this.versions[name];
  }

  /** Pushes the items' tags out of the log. */
  invalidateOther(position) {
    return this.cache.invalidate(`other:${position}`);
  }

  async clear() {
    await this.cache.clear();
    this.oldest = { stale: { ...this.versions }, fresh: { ...this.versions } };
  }

  #count(kind) {
    this.counts[kind] = (this.counts[kind] ?? 0) + 1;
  }

  /** Resolves when nothing can happen before the next step. */
  async #rest() {
    // Twice in a row, because a refresh starts one turn after the stale response has left.
    for (let calm = 0; calm < 2; calm = this.#isCalm() ? calm + 1 : 0) await tick();
  }

  #isCalm() {
    const { calls, waiters } = this.activity;
    const withClient = [...this.#open].filter((res) => res.locals.id);
    return (
      calls === 0 &&
      this.#open.size === this.#paused.length + waiters &&
      this.#unanswered.size === withClient.length
    );
  }
};
