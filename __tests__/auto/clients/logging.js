// Prints the `Cache-Status` of two requests for a page that logs. Its output is a pipe, as in a container.
const { once } = require('node:events');
const { mkdtempSync, rmSync } = require('node:fs');
const http = require('node:http');
const { tmpdir } = require('node:os');
const path = require('node:path');
const pino = require('pino');
const winston = require('winston');
const { createCache } = require('../../..');

const dir = mkdtempSync(path.join(tmpdir(), 'tagstamp-logs-'));
process.on('exit', () => rmSync(dir, { recursive: true }));

const { Console, File } = winston.transports;
const transports = [new Console(), new File({ filename: path.join(dir, 'winston') })];
const inWorker = pino.transport({ target: 'pino/file', options: { destination: 1 } });
const loggers = [console, pino(), pino(inWorker), winston.createLogger({ transports })];

const cache = createCache({ ttl: 'auto', tags: ['page'] });
const server = http.createServer(
  cache.wrap((_req, res) => {
    for (const logger of loggers) logger.error('rendering');
    setTimeout(() => res.end('page'), 30);
  }),
);

server.listen(0, '127.0.0.1', async () => {
  for (let time = 0; time < 2; time++) {
    const request = http.get({ host: '127.0.0.1', port: server.address().port, agent: false });
    const [res] = await once(request, 'response');
    console.log(res.resume().headers['cache-status']);
  }
  server.close();
});
