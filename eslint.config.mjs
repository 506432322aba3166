import js from '@eslint/js';
import jest from 'eslint-plugin-jest';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Each folder of `lib/`, and the folders that it may not import. See docs/architecture.md. */
const OUT_OF_REACH = {
  cli: ['frameworks', 'response', 'strategies', 'factory'],
  observability: ['frameworks', 'response', 'strategies', 'factory'],
  report: ['frameworks', 'response', 'strategies', 'sources', 'stores'],
  response: ['frameworks', 'memo', 'stores/memory', 'stores/redis', 'sources'],
  cdn: ['frameworks', 'memo', 'stores/memory', 'stores/redis', 'sources'],
  memo: ['frameworks', 'response', 'strategies', 'http', 'sources'],
  auto: ['frameworks', 'response', 'memo', 'strategies', 'sources'],
  sources: ['frameworks', 'auto', 'response', 'strategies', 'stores', 'factory', 'http'],
  engine: [
    ...['frameworks', 'response', 'memo', 'auto', 'sources', 'strategies', 'factory', 'http'],
    ...['node/intercept', 'stores/memory', 'stores/redis'],
  ],
  strategies: ['frameworks', 'response', 'engine', 'stores'],
  stores: ['frameworks', 'response', 'engine', 'strategies', 'factory'],
  factory: ['frameworks', 'response', 'engine', 'strategies', 'stores', 'http'],
  node: ['frameworks', 'response', 'engine', 'strategies', 'stores', 'factory'],
  http: ['frameworks', 'response', 'engine', 'strategies', 'stores', 'factory', 'node'],
  instrument: ['frameworks', 'response', 'engine', 'stores', 'factory'],
  config: ['frameworks', 'response', 'engine', 'strategies', 'stores', 'factory', 'http'],
};

/** The globals that fake timers replace. */
const FAKEABLE = [
  ...['setImmediate', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'],
  ...['queueMicrotask', 'performance'],
].map((name) => ({ name, message: 'Take it from node/timers.ts.' }));

const PITFALLS = [
  {
    selector: "AssignmentExpression[left.type='MemberExpression'][right.type=/Function/]",
    message:
      'V8 puts such a function in the old generation, where it keeps its whole request alive. Name it first.',
  },
  {
    selector: "BinaryExpression[operator='instanceof'][right.name='Promise']",
    message: 'The global Promise may have been replaced. Use isThenable.',
  },
];

const FOREIGN_ASSIGNMENT = {
  selector:
    ":matches(AssignmentExpression > .left, UpdateExpression > .argument)[type='MemberExpression'][computed=false][object.type!='ThisExpression']:not([object.name=/^(res|entry)$/])",
  message: "Only its own methods change an object's fields. Add a method.",
};

/** Members of Express, Koa, Node and ioredis that their manuals do not promise. */
const PRIVATE_MEMBER = {
  selector:
    ':matches(MemberExpression > .property, ObjectPattern > Property > .key)[type=Identifier][name=/^(_.*|stack|captures|parent|lazyrouter|condition|apiGateway|getRawHeaderNames)$/]',
  message:
    "Use another library's private member through lib/instrument, or a patches beside this file.",
};

export default defineConfig(
  globalIgnores([
    'dist',
    'coverage',
    '.mariadb',
    '.mongodb',
    '.postgres',
    '.redis',
    '.released',
    '**/.next',
  ]),
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: ['error', 'smart'] } },
  {
    files: ['**/*.js'],
    ignores: ['bench/**'],
    languageOptions: { sourceType: 'commonjs' },
    // Express knows an error handler by its four parameters, used or not.
    rules: { 'no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] },
  },
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      'no-restricted-syntax': ['error', ...PITFALLS],
      'no-restricted-globals': ['error', ...FAKEABLE],
      // `return refuse(reason)` is how a step that returns nothing leaves early.
      '@typescript-eslint/no-confusing-void-expression': 'off',
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/instrument/**', 'lib/**/patches/**', 'lib/**/patches.ts'],
    rules: { 'no-restricted-syntax': ['error', ...PITFALLS, PRIVATE_MEMBER] },
  },
  {
    files: ['lib/{engine,response}/**/*.ts'],
    rules: { 'no-restricted-syntax': ['error', ...PITFALLS, PRIVATE_MEMBER, FOREIGN_ASSIGNMENT] },
  },
  { files: ['{__tests__,examples}/**/*.{ts,mts,cts}'], extends: [typescript.configs.recommended] },
  Object.entries(OUT_OF_REACH).map(([folder, others]) => ({
    files: [`lib/${folder}/**`],
    rules: {
      'no-restricted-imports': ['error', { patterns: others.map((other) => `**/${other}/*`) }],
    },
  })),
  {
    files: ['__tests__/**'],
    extends: [jest.configs['flat/recommended']],
    rules: {
      'jest/expect-expect': ['error', { assertFunctionNames: ['expect', 'expect*', '**.expect'] }],
    },
  },
  {
    files: ['examples/shop/public/*.js'],
    languageOptions: { globals: globals.browser, sourceType: 'module' },
  },
  {
    files: ['examples/recipes/next/**/*.{js,jsx}'],
    languageOptions: { sourceType: 'module', parserOptions: { ecmaFeatures: { jsx: true } } },
  },
  { files: ['__tests__/support/**'], rules: { 'jest/no-export': 'off' } },
);
