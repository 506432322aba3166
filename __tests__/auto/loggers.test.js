const { node } = require('../support/cli');
const { afterTest } = require('../support/jest/cleanup');
const { times } = require('../support/sync');
const { loadModule } = require('./clients');
const { about, newService, newSite, YEAR } = require('./site');

const { OTLPTraceExporter } = loadModule('@opentelemetry/exporter-trace-otlp-http');
const [otel, winston] = ['@opentelemetry/sdk-trace-node', 'winston'].map((it) => loadModule(it));

function tracer(Processor, { url }) {
  const exporter = new OTLPTraceExporter({ url: url({}) });
  const spanProcessors = [new Processor(exporter, { maxExportBatchSize: 2 })];
  const provider = new otel.NodeTracerProvider({ spanProcessors });
  afterTest(() => provider.shutdown());
  return () => provider.getTracer('shop').startSpan('query').end();
}

const SENDERS = {
  "winston's HTTP transport"({ port }) {
    const transports = [new winston.transports.Http({ host: '127.0.0.1', port })];
    const logger = winston.createLogger({ transports });
    return () => logger.info('rendering');
  },
  'an exporter of single spans': (collector) => tracer(otel.SimpleSpanProcessor, collector),
  'an exporter of batches': (collector) => tracer(otel.BatchSpanProcessor, collector),
};

test.each(Object.keys(SENDERS))('the report gives the line that ends %s', async (name) => {
  const collector = await newService();
  const log = SENDERS[name](collector);
  async function lives({ life }) {
    const found = [];
    const render = () => (log(), new Promise((resolve) => setTimeout(resolve, 30)));
    while (found.length < 6) found.push(await life(render));
    return found;
  }
  const site = await newSite();
  await lives(site);
  const [, host] = /ignoreHosts: \['(.+)'\]/.exec(site.errors[0].message);
  expect(await lives(await newSite({ ignoreHosts: [host] }))).toEqual(times(6, () => about(YEAR)));
});

test('the console, and pino and winston on standard output and in files, keep nothing out', async () => {
  const { out, err } = await node([require.resolve('./clients/logging')]);
  expect([err, out.split('\n').filter((line) => line.startsWith('tagstamp;'))]).toEqual([
    'rendering\n',
    [expect.stringMatching(/stored$/), expect.stringMatching(/^tagstamp; hit/)],
  ]);
});
