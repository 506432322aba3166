// A whole VCL for Varnish 6 or later, with the modules xkey and header from varnish-modules.

/** All text here has been checked, and needs no quoting. */
export interface VclSettings {
  backend: { host: string; port: number };
  /** The networks that may purge, beside loopback. */
  allowed: readonly { address: string; bits: number | undefined }[];
  /** As in the policy's `cookies`. */
  cookies: { ignore: readonly string[]; only: readonly string[] };
}

/** `CREDENTIAL_WORD` of http/request-headers.ts, for a header's whole line. */
const CREDENTIAL_LINE =
  '(?i)^(?=[^:]*(?:token|secret|session|passw|credential|signature|jwt|apikey|auth(?!or(?!i[sz]))|(?:^|[-_])key[-_:]))';

export function vclFor({ backend, allowed, cookies }: VclSettings): string {
  const networks = [{ address: '127.0.0.0', bits: 8 }, { address: '::1' }, ...allowed].map(
    (it: { address: string; bits?: number }) =>
      `  "${it.address}"${it.bits === undefined ? '' : `/${it.bits}`};`,
  );
  return `# Made by tagstamp cdn vcl. It needs the package varnish-modules.
vcl 4.1;

import header;
import std;
import xkey;

backend application {
  .host = "${backend.host}";
  .port = "${backend.port}";
  # The default of a minute would cut slow handlers and quiet streams off.
  .first_byte_timeout = 1h;
  .between_bytes_timeout = 1h;
}

acl purgers {
${networks.join('\n')}
}

sub purge_keys {
  # A proxy that passes on a visitor's request has an allowed address too, but names the visitor.
  if (client.ip !~ purgers || req.http.X-Forwarded-For ~ "," || req.http.Forwarded || req.http.X-Real-IP) {
    return (synth(403, "Forbidden"));
  }
  if (!req.http.xkey) {
    return (synth(400, "No xkey header"));
  }
  if (req.http.Soft-Purge) {
    return (synth(200, "Expired " + xkey.softpurge(req.http.xkey)));
  }
  return (synth(200, "Purged " + xkey.purge(req.http.xkey)));
}

# A visitor who may be signed in gets nothing from this cache, and adds nothing to it.
sub pass_credentials {
  header.regsub(req, "${CREDENTIAL_LINE}", "Tagstamp-Credential: ");
  if (req.http.Tagstamp-Credential) {
    header.regsub(req, "^Tagstamp-Credential: ", "");
    return (pass);
  }
  std.collect(req.http.Cookie, "; ");
  if (req.http.Cookie ~ {"${personalCookie(cookies)}"}) {
    return (pass);
  }
}

sub vcl_recv {
  if (req.method == "PURGE") {
    call purge_keys;
  }
  if (req.http.Upgrade ~ "(?i)websocket") {
    return (pipe);
  }
  if (req.method != "GET" && req.method != "HEAD") {
    return (pass);
  }
  if (req.http.Accept ~ "text/event-stream") {
    return (pass);
  }
  # Varnish would drop these from a request that it caches.
  if (req.http.Range || req.http.If-Match || req.http.If-Unmodified-Since || req.http.Transfer-Encoding || req.http.Content-Length ~ "[1-9]") {
    return (pass);
  }
  call pass_credentials;
  return (hash);
}

sub vcl_pipe {
  set bereq.http.Upgrade = req.http.Upgrade;
  set bereq.http.Connection = req.http.Connection;
}

sub vcl_hash {
  std.collect(req.http.X-Forwarded-Host);
  std.collect(req.http.X-Forwarded-Proto);
  hash_data("host " + req.http.X-Forwarded-Host);
  hash_data("protocol " + req.http.X-Forwarded-Proto);
}

sub vcl_miss {
  # Varnish would turn it into a GET.
  if (req.method == "HEAD") {
    return (pass);
  }
}

sub vcl_backend_fetch {
  # A 304 has no lifetime.
  if (!bereq.uncacheable) {
    unset bereq.http.If-None-Match;
    unset bereq.http.If-Modified-Since;
  }
}

sub vcl_backend_response {
  set beresp.grace = 0s;
  set beresp.keep = 0s;
  if (beresp.http.xkey && beresp.http.Varnish-Cache-Control ~ "^max-age=" && !beresp.http.Set-Cookie) {
    set beresp.ttl = std.duration(regsub(beresp.http.Varnish-Cache-Control, "^max-age=(\\d+).*", "\\1s"), 0s);
    set beresp.grace = std.duration(regsub(beresp.http.Varnish-Cache-Control, ".*stale-while-revalidate=(\\d+).*", "\\1s"), 0s);
  } else if (!beresp.http.Varnish-Cache-Control && beresp.status == 200) {
    # The route has no cdnTtl. Hit-for-pass: for a while, its requests go on with their conditions.
    return (pass(60s));
  } else {
    # Hit-for-miss: requests do not wait for each other, and the next response may be kept.
    set beresp.ttl = 120s;
    set beresp.uncacheable = true;
  }
  return (deliver);
}

sub vcl_deliver {
  # A CDN in front gets what is left of the lifetime. Fastly works that out from Age.
  if (!obj.uncacheable && resp.http.Cloudflare-CDN-Cache-Control ~ "^max-age=") {
    if (obj.ttl < 1s) {
      set resp.http.Cloudflare-CDN-Cache-Control = "no-store";
    } else {
      set resp.http.Cloudflare-CDN-Cache-Control = regsub(resp.http.Cloudflare-CDN-Cache-Control, "\\d+", "" + std.integer(duration=obj.ttl));
    }
  }
  unset resp.http.Varnish-Cache-Control;
  unset resp.http.xkey;
}`;
}

/** A pattern for a `Cookie` header with a cookie that makes its request personal. */
function personalCookie({ ignore, only }: VclSettings['cookies']): string {
  const named = (globs: readonly string[]): string => `(?:${globs.map(patternOf).join('|')})\\s*=`;
  if (only.length > 0) return `(?:^|;)\\s*${named(only)}`;
  return `(?:^|;)\\s*${ignore.length > 0 ? `(?!${named(ignore)})` : ''}[^;\\s]`;
}

function patternOf(glob: string): string {
  return glob.replace(/[^\w-]/g, (sign) => (sign === '*' ? '[^;=]*' : `\\${sign}`));
}
