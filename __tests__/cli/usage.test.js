const { version } = require('../../package.json');
const { failure, tagstamp } = require('../support/cli');

test('--help and --version answer', async () => {
  const help = { code: 0, out: expect.stringMatching(/^Usage:.*Exit codes/s), err: '' };
  expect(await tagstamp(['invalidate', '--help'])).toEqual(help);
  expect((await tagstamp(['--version'])).out).toBe(`${version}\n`);
});

test.each([
  [[], 'Give a command'],
  [['claer'], "Did you mean 'clear'"],
  [['clear', 'products'], 'takes no arguments'],
  [['clear', '--soft'], 'does not take --soft'],
  [['clear', '--prefix='], 'is empty'],
  [['invalidate'], 'one or more tags'],
  [['invalidate', '-'], 'holds no tags'],
  [['invalidate', ''], 'is not a tag'],
  [['invalidate', 'a', '--sotf'], '--sotf'],
  [['invalidate', '-', '--encoding', 'runes'], 'runes'],
  [['status'], 'REDIS_URL'],
  [['status', '--timeout', 'soon'], '--timeout'],
  [['status', '--redis', '127.0.0.1:6379'], 'must look like redis://'],
  [['check', 'shop.example'], 'must begin with http'],
  [['check', 'http://127.0.0.1:1', '-H', 'Cookie'], 'Name: value'],
  [['check', 'http://127.0.0.1:1', '-X', 'DELETE'], 'DELETE.*GET, POST or QUERY'],
  [['check', 'http://127.0.0.1:1', '-X', 'GET', '-d', 'a=1'], 'GET with a body'],
  [['check', 'http://127.0.0.1:1', '-d', 'a=1', '-d', 'b=2'], '--data once'],
  [['check', 'http://127.0.0.1:1', '-d', '@absent.json'], 'absent.json.*no such file'],
  [['check', 'http://127.0.0.1:1', '-d', '@.'], 'is a directory'],
])('%j is a misuse', async (args, message) => {
  expect(await tagstamp(args)).toEqual(failure(2, message));
});

test('with --json, a failure is an object too', async () => {
  const { code, out } = await tagstamp(['status', '--json']);
  expect([code, JSON.parse(out)]).toEqual([2, { error: expect.stringContaining('REDIS_URL') }]);
});
