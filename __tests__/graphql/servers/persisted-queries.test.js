// Automatic persisted queries, as Apollo Client sends them.
const { createHash } = require('node:crypto');
const { ApolloClient, gql, HttpLink, InMemoryCache } = require('@apollo/client');
const { PersistedQueryLink } = require('@apollo/client/link/persisted-queries');
const { outcome } = require('../../support/http');
const { onEachServer } = require('./servers');

const PRICE = gql`
  query Price($id: ID!) {
    price(id: $id)
  }
`;
const RAISE = gql`
  mutation Raise {
    raise(id: 1)
  }
`;

/** Each call resolves with the data, and the method, content and outcome of each request that it took. */
function apolloClient(uri, useGETForHashedQueries) {
  const requests = [];
  async function recordingFetch(url, init) {
    const res = await fetch(url, init);
    const content = init.body && JSON.parse(init.body).query ? 'text' : 'hash';
    const headers = Object.fromEntries(res.headers);
    requests.push(`${init.method} ${content}: ${outcome({ headers })}`);
    return res;
  }
  const sha256 = (text) => createHash('sha256').update(text).digest('hex');
  const link = new PersistedQueryLink({ sha256, useGETForHashedQueries }).concat(
    new HttpLink({ uri, fetch: recordingFetch }),
  );
  const client = new ApolloClient({ link, cache: new InMemoryCache() });
  const report = ({ data }) => [data, ...requests.splice(0)];
  const fetchPolicy = 'no-cache';
  return {
    price: (id) => client.query({ query: PRICE, variables: { id }, fetchPolicy }).then(report),
    raise: () => client.mutate({ mutation: RAISE }).then(report),
  };
}

onEachServer(/./, (start) => {
  test.each(['POST', 'GET'])('a hash by %s is cached once its text is known', async (method) => {
    const { url, runs } = await start();
    const { price } = apolloClient(url, method === 'GET');

    expect(await price(1)).toEqual([
      { price: 24 },
      `${method} hash: persisted-query`,
      'POST text: persisted-query',
    ]);
    expect(await price(1)).toEqual([{ price: 24 }, `${method} hash: stored`]);
    expect(await price(1)).toEqual([{ price: 24 }, `${method} hash: hit`]);
    expect(await price(2)).toEqual([{ price: 50 }, `${method} hash: stored`]);
    expect(runs).toEqual(['price', 'price', 'price']);
  });

  test('a persisted mutation runs once each time, and its query is then fresh', async () => {
    const { url } = await start();
    const { price, raise } = apolloClient(url, true);
    for (const id of [1, 1, 2]) await price(id);

    expect((await raise())[0]).toEqual({ raise: 25 });
    expect(await raise()).toEqual([{ raise: 26 }, 'POST hash: graphql-operation']);
    expect(await raise()).toEqual([{ raise: 27 }, 'POST hash: graphql-operation']);
    expect(await price(1)).toEqual([{ price: 27 }, 'GET hash: stored']);
    expect(await price(2)).toEqual([{ price: 50 }, 'GET hash: hit']);
  });
});
