export type { Cdn } from './cdn/cdn';
export { cloudflare, type CloudflareOptions } from './cdn/providers/cloudflare';
export { fastly, type FastlyOptions } from './cdn/providers/fastly';
export { varnish, type VarnishOptions } from './cdn/providers/varnish';
