jest.mock('../../../lib/node/timers', () => ({
  ...jest.requireActual('../../../lib/node/timers'),
  setTimeout: (...args) => setTimeout(...args),
  clearTimeout: (timer) => clearTimeout(timer),
}));

const { Engine } = require('../../../lib/engine/engine');
const { memoryStore } = require('../../../lib/stores/memory/memory-store');
const { invalidateRepeatedly } = require('../../../lib/response/invalidation/unanswered-writes');

beforeEach(() => jest.useFakeTimers({ now: 0 }));
afterEach(() => jest.useRealTimers());

function start() {
  const times = [];
  const engine = new Engine({ store: memoryStore(), sources: [] });
  engine.events.on('invalidate', () => times.push(Date.now()));
  return { engine, times, answered: invalidateRepeatedly(engine, ['a']) };
}

test('a write that is never answered is invalidated after 1, 10 and 60 seconds', () => {
  const { times } = start();
  jest.runAllTimers();
  expect(times).toEqual([1000, 10_000, 60_000]);
});

test.each([
  ['an answer', ({ answered }) => answered()],
  ['close()', ({ engine }) => void engine.close()],
])('%s ends the repeats', (_what, end) => {
  const started = start();
  jest.advanceTimersByTime(1000);
  end(started);
  jest.runAllTimers();
  expect(started.times).toEqual([1000]);
});
