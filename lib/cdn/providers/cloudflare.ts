import { tried } from '../../util';
import { cdnOf, type Cdn } from '../cdn';
import { call } from './call';
import { checkId, checkOptions, checkOrigin, checkToken } from './options';

export interface CloudflareOptions {
  /** The zone's id. */
  zone: string | undefined;
  /** An API token with the permission Cache Purge. */
  token: string | undefined;
  /** The origin of Cloudflare's API. Default `'https://api.cloudflare.com'`. */
  endpoint?: string;
}

const API = 'https://api.cloudflare.com';

export function cloudflare(options: CloudflareOptions): Cdn {
  const fields = checkOptions('cloudflare', options, ['zone', 'token', 'endpoint']);
  const zone = checkId("cloudflare's zone", fields.zone, "the zone's id");
  const token = checkToken("cloudflare's token", fields.token);
  const endpoint = checkOrigin("cloudflare's endpoint", fields.endpoint ?? API, API);

  async function purge(tags: readonly string[]): Promise<void> {
    const { text } = await call(`${endpoint}/client/v4/zones/${zone}/purge_cache`, {
      method: 'POST',
      headers: { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' },
      body: JSON.stringify({ tags }),
    });
    const result = tried(() => JSON.parse(text) as { success?: unknown } | null);
    if (result?.success !== true) throw new Error('Its answer does not report success');
  }

  const id = `cloudflare ${zone}`;
  return cdnOf({
    kind: 'cloudflare',
    controlHeader: 'Cloudflare-CDN-Cache-Control',
    noStore: 'no-store',
    keyHeader: 'Cache-Tag',
    keySeparator: ',',
    mostKeys: 1000,
    keyedOn: ['accept-encoding', 'host', 'origin', 'x-forwarded-host', 'x-forwarded-proto'],
    secret: () => token,
    targets: [
      { name: 'Cloudflare', id, keysPerCall: 100, interval: 250, hasSoftPurge: false, purge },
    ],
  });
}
