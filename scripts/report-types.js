// Compares the exported types with their report in api/. With --write, it updates the report.
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { Extractor, ExtractorConfig } = require('@microsoft/api-extractor');

const root = path.join(__dirname, '..');
const scratch = mkdtempSync(path.join(tmpdir(), 'tagstamp-types-'));

function isAsReported(entry) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: path.join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: `<projectFolder>/dist/${entry}.d.ts`,
      newlineKind: 'lf',
      compiler: { tsconfigFilePath: '<projectFolder>/tsconfig.json' },
      apiReport: {
        enabled: true,
        reportFileName: entry,
        reportFolder: '<projectFolder>/api',
        reportTempFolder: scratch,
        // A type that is not exported by name is still part of those that use it.
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: { default: { logLevel: 'none' } } },
    },
  });
  const localBuild = process.argv.includes('--write');
  return Extractor.invoke(config, { localBuild, printApiReportDiff: true }).succeeded;
}

const results = ['index', 'redis', 'postgres', 'mongodb', 'cdn', 'nest'].map(isAsReported);
rmSync(scratch, { recursive: true });
if (results.includes(false)) {
  console.error('The interface has changed. If that is meant: npm run test:types -- --write');
  process.exitCode = 1;
}
