// A server on the first core, and wrk on the second.
import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { launch } from '../../__tests__/support/processes.js';
import { request, startServer } from '../support/running.js';
import { QUERY, RESULT } from './catalog.js';
import { htmlOf, pageOf, partsBy, PERSONAL } from './page.js';

const SCRIPT = fileURLToPath(new URL('load.lua', import.meta.url));
export const ON_SERVER_CORE = ['taskset', '-c', '0'];
/** While a server waits for its turn, V8 would shrink its heap, which then takes seconds to regrow. */
const AS_UNDER_STEADY_LOAD = '--no-memory-reducer';
const PATH = '/products/1';
const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync };

/** What a server is asked for: a page, or with `isGraphql` a query. */
const targetOf = ({ isGraphql }) =>
  isGraphql
    ? {
        path: '/graphql',
        method: 'POST',
        body: QUERY,
        headers: { 'Content-Type': 'application/json' },
      }
    : { path: PATH };

function ask(server, settings, headers) {
  const { path, ...options } = targetOf(settings);
  return request(server, path, { ...options, headers: { ...headers, ...options.headers } });
}

export const commandFor = (node) => [...ON_SERVER_CORE, node, AS_UNDER_STEADY_LOAD];

export class Contender {
  /** Where the next round of new URLs starts. */
  #number = 0;
  #rounds = 0;

  /** `settings` go to `server.js`. With `varnish`, that server is behind Varnish. */
  static async start(node, settings) {
    const command = [...commandFor(node), ...(settings.flags ?? [])];
    const origin = await startServer(new URL('server.js', import.meta.url), settings, { command });
    const front = settings.varnish ? await startVarnish(origin) : origin;
    // Each cache gets to store its page in peace: not all of them cope with a client that leaves.
    await ask(front, settings);
    await sleep(500);
    return Object.assign(new Contender(), { settings, origin, front });
  }

  async counts() {
    this.origin.child.stdin.write('\n');
    return JSON.parse(await once(this.origin.child.stdout, 'data'));
  }

  /** Requests the pages from 1 to `pages` once each, so that a cache has them all. */
  async requestEach(pages, headers) {
    let number = 0;
    const client = async () => {
      while (number < pages) await request(this.front, `/products/${++number}`, { headers });
    };
    await Promise.all(Array.from({ length: 16 }, client));
  }

  /** Runs wrk. Fails on any error, and where the responses were not as long as the page. */
  async load(seconds, { urls = 'same', connections = 64, headers = {} } = {}) {
    const length = await this.#verify(headers);
    const { runs } = await this.counts();
    const target = targetOf(this.settings);
    const lines = Object.entries({ ...headers, ...target.headers }).flatMap((header) => [
      '-H',
      header.join(': '),
    ]);
    const url = `http://127.0.0.1:${this.front.port}${target.path}`;
    const start = urls === 'new' ? this.#number : ++this.#rounds;
    const flags = [
      '-t1',
      `-c${connections}`,
      `-d${seconds}s`,
      '--timeout=10s',
      '-s',
      SCRIPT,
      ...lines,
    ];
    const args = [...flags, url, '--', urls, start, this.settings.urls ?? 0];
    if (target.body) args.push(target.body);
    const { stdout } = await promisify(execFile)('wrk', args, {
      env: { ...process.env, URLS: urls },
    });

    const result = JSON.parse(stdout.trim().split('\n').at(-1));
    this.#number += result.requests + 2 * connections;
    result.runs = (await this.counts()).runs - runs;
    assert.equal(result.errors, 0, `${this.settings.name} gave errors.`);
    assert(result.bytes / result.requests > length, `${this.settings.name} gave short responses.`);
    await this.#verify(headers);
    return { ...result, rate: result.requests / result.seconds };
  }

  stop() {
    return Promise.all([this.front.stop(), this.origin.stop()]);
  }

  /** Checks one response byte for byte, and returns the length of its body as it was sent. */
  async #verify(headers) {
    const { status, body, headers: got } = await ask(this.front, this.settings, headers);
    this.coding = got['content-encoding'];
    const text = String(this.coding ? DECODERS[this.coding](body) : body);
    const expected = expectedOf(this.settings);
    assert(status === 200 && text === expected, `${this.settings.name} gave a wrong page.`);
    return body.length;
  }
}

function expectedOf({ bytes, isGraphql, isHtml }) {
  if (isGraphql) return RESULT;
  const [page, parts] = [pageOf(bytes), partsBy((name) => PERSONAL[name](1))];
  return isHtml ? htmlOf(page, parts) : JSON.stringify(page);
}

async function startVarnish(origin) {
  const [folder, port] = [
    mkdtempSync(path.join(tmpdir(), 'tagstamp-varnish-')),
    randomInt(12_000, 22_000),
  ];
  const places = [
    '-a',
    `127.0.0.1:${port}`,
    '-b',
    `127.0.0.1:${origin.port}`,
    '-n',
    folder,
    '-T',
    'none',
  ];
  const [program, ...args] = [
    ...ON_SERVER_CORE,
    'varnishd',
    '-F',
    '-j',
    'none',
    '-t',
    '3600',
    ...places,
  ];
  const { child, closed } = await launch(program, args, { ready: /Child starts/ });
  async function stop() {
    child.kill();
    await closed;
    rmSync(folder, { recursive: true, force: true });
  }
  return { port, stop };
}
