import { CREDENTIALS } from '../../http/request-headers';
import { cdnOf, type Cdn } from '../cdn';
import { call } from './call';
import { checkId, checkOptions, checkOrigin, checkToken } from './options';

export interface FastlyOptions {
  /** The service's id. */
  service: string | undefined;
  /** An API token with the scope `purge_select`. */
  token: string | undefined;
  /** The origin of Fastly's API. Default `'https://api.fastly.com'`. */
  endpoint?: string;
}

const API = 'https://api.fastly.com';

export function fastly(options: FastlyOptions): Cdn {
  const fields = checkOptions('fastly', options, ['service', 'token', 'endpoint']);
  const service = checkId("fastly's service", fields.service, "the service's id");
  const token = checkToken("fastly's token", fields.token);
  const endpoint = checkOrigin("fastly's endpoint", fields.endpoint ?? API, API);

  async function purge(keys: readonly string[], isSoft: boolean): Promise<void> {
    await call(`${endpoint}/service/${service}/purge`, {
      method: 'POST',
      headers: {
        'Fastly-Key': token,
        'Content-Type': 'application/json',
        Accept: 'application/json',
        ...(isSoft && { 'Fastly-Soft-Purge': '1' }),
      },
      body: JSON.stringify({ surrogate_keys: keys }),
    });
  }

  const id = `fastly ${service}`;
  return cdnOf({
    kind: 'fastly',
    controlHeader: 'Surrogate-Control',
    noStore: 'no-store, max-age=0',
    zeroLifetime: 'max-age=0',
    countsAge: true,
    keyHeader: 'Surrogate-Key',
    keySeparator: ' ',
    mostKeys: 1000,
    alwaysVary: [...CREDENTIALS, 'x-forwarded-host', 'x-forwarded-proto'],
    secret: () => token,
    targets: [{ name: 'Fastly', id, keysPerCall: 256, interval: 100, hasSoftPurge: true, purge }],
  });
}
