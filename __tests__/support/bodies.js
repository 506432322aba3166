// Reads by POST: a client's side, and a handler's.
const { outcome } = require('./http');

const JSON_TYPE = { 'Content-Type': 'application/json' };

/** Sends a string or a buffer as it is, and any other value as JSON. */
function post(client, body, headers, { path = '/search', method = 'POST' } = {}) {
  const bytes = typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  return client.raw(path, { ...JSON_TYPE, ...headers }, { method, body: bytes });
}

/** Sends each of the bodies in turn, and returns the outcomes. */
async function outcomesOf(client, bodies, ...rest) {
  const found = [];
  for (const body of bodies) found.push(outcome(await post(client, body, ...rest)));
  return found;
}

/** A request's body by its stream's events, as parsers read it. */
function bodyOf(req) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    req.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
    req.on('end', () => resolve(Buffer.concat(chunks)));
  });
}

/** Every adapter of `onEachAdapter` leaves a body of this type to the handler. */
const UNPARSED = { 'Content-Type': 'application/octet-stream' };

/** A handler that answers with how often it has run, and the body. */
const echoing = async (req, _res, { run }) => ({ body: `${run} ${await bodyOf(req)}` });

module.exports = { bodyOf, echoing, outcomesOf, post, UNPARSED };
