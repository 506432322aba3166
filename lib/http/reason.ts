/** Why a response was not cached: the `detail` of `Cache-Status`, and the `reason` of an event. */
export type Reason =
  // The request
  | 'method'
  | 'head'
  | 'url'
  | 'range'
  | 'precondition'
  | 'request-body'
  | 'upgrade'
  | 'authorization'
  | 'api-key'
  | 'cookie'
  | 'credential-header'
  | 'ignored-query'
  // The policy
  | 'bypass'
  | 'ttl-zero'
  | 'no-ttl'
  | 'skip'
  | 'store-if'
  | 'dry-run'
  | 'other-route'
  | 'unknown-route'
  | 'policy-error'
  | 'unsupported'
  // The response's head
  | 'status'
  | 'set-cookie'
  | 'no-store'
  | 'no-cache'
  | 'private'
  | 'vary-star'
  | 'csp-nonce'
  | 'expired'
  | 'event-stream'
  | 'cache-groups'
  // Its body
  | 'too-large'
  | 'trailers'
  | 'incomplete'
  // Its tags
  | 'too-many-tags'
  | 'tag-too-long'
  | 'lag'
  | 'untracked-sql'
  // The store
  | 'too-many-variants'
  | 'store-error';
