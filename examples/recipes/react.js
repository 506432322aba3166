// A page that React streams. It is not stored if one of its Suspense boundaries fails.
const express = require('express');
const { createElement: h, Suspense, use } = require('react');
const { renderToPipeableStream } = require('react-dom/server');
const { createCache } = require('tagstamp');

const Reviews = ({ reviews }) => h('p', null, use(reviews).join(', '));

function Page({ reviews }) {
  const boundary = h(Suspense, { fallback: 'Loading' }, h(Reviews, { reviews }));
  return h('html', null, h('body', null, h('h1', null, 'Reviews'), boundary));
}

/** `loadReviews()` resolves with a list of strings. */
exports.createApp = function createApp({ loadReviews, log = console.error }) {
  const cache = createCache({ ttl: '1h' });
  const app = express().use(cache.express());

  app.get('/', (req, res, next) => {
    const stream = renderToPipeableStream(h(Page, { reviews: loadReviews() }), {
      onShellReady: () => stream.pipe(res.type('html')),
      onShellError: next,
      onError(error) {
        cache.skip(res);
        log(error);
      },
    });
  });
  return app;
};
