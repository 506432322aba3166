// What a test has started is stopped after it, the last first, whether it passed or not.
const cleanups = [];

afterEach(async () => {
  while (cleanups.length > 0) await cleanups.pop()();
});

exports.afterTest = (cleanup) => void cleanups.push(cleanup);
