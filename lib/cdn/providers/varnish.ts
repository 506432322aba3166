import { hostname } from 'node:os';
import { invalid } from '../../config/check';
import { cdnOf, type Cdn } from '../cdn';
import type { Target } from '../provider';
import { call } from './call';
import { checkOptions, checkOrigin } from './options';

export interface VarnishOptions {
  /** The address of each server itself, not that of a load balancer, such as `'http://10.0.0.5:6081'`. */
  urls: readonly string[];
}

const EXAMPLE = 'http://10.0.0.5:6081';

const LOOPBACK = /^https?:\/\/(?:localhost|127\.[\d.]+|0\.0\.0\.0|\[::1?\])(?::|$)/;

/** For servers that run the VCL from `tagstamp cdn vcl`. */
export function varnish(options: VarnishOptions): Cdn {
  const { urls } = checkOptions('varnish', options, ['urls']);
  if (!Array.isArray(urls) || urls.length === 0)
    throw invalid("varnish's urls", urls, `a list of servers, such as ['${EXAMPLE}']`);
  const origins = Array.from(urls, (it, at) => checkOrigin(`varnish's urls[${at}]`, it, EXAMPLE));

  return cdnOf({
    kind: 'varnish',
    controlHeader: 'Varnish-Cache-Control',
    noStore: 'no-store',
    keyHeader: 'xkey',
    keySeparator: ' ',
    // By default, Varnish takes 8 KB in one header.
    mostKeys: 700,
    isOptIn: true,
    isInner: true,
    secret: () => origins.join(),
    targets: origins.map(serverAt),
  });
}

function serverAt(origin: string): Target {
  async function purge(keys: readonly string[], isSoft: boolean): Promise<void> {
    const headers = { xkey: keys.join(' '), ...(isSoft && { 'Soft-Purge': '1' }) };
    const answer = await call(origin, { method: 'PURGE', headers });
    if (answer.headers.get('cache-status')?.includes('tagstamp'))
      throw new Error('The application answered. Run Varnish with the VCL from tagstamp cdn vcl');
  }
  // Each machine has its own server at a loopback address, which no other machine can purge.
  const id = `varnish ${origin}${LOOPBACK.test(origin) ? ` ${hostname()}` : ''}`;
  const name = `Varnish at ${origin}`;
  return { name, id, keysPerCall: 500, interval: 100, hasSoftPurge: true, purge };
}
