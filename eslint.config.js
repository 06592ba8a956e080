import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// The runtime's folders, top layer first. A folder imports only from its own row and those below.
const layers = [
  ['boot'],
  ['cli', 'entry'],
  ['supervision'],
  ['placement', 'workers'],
  ['entity'],
  ['service'],
  ['lifecycle', 'calls'],
  ['bus'],
  ['codec'],
  ['platform'],
];

const forbid = (files, patterns, ignores = []) => ({
  files,
  ignores,
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});

const otherProtocols = {
  regex: '^@ipcm/(?!protocol-(base|unix-socket)($|/))',
  message: 'The runtime loads other protocols by name.',
};

const layerRules = layers.flatMap((folders, row) =>
  folders.map((folder) =>
    forbid(
      [`packages/runtime/src/${folder}/**`],
      [
        otherProtocols,
        {
          regex: `^(\\.\\./)+(${[...(folder === 'entry' ? [] : ['index\\.ts']), ...layers.slice(0, row).flat()].join('|')})($|/)`,
          message: `${folder} may not import from a layer above it.`,
        },
      ],
    ),
  ),
);

export default defineConfig(
  { ignores: ['**/dist/'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts', '.js'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver()],
    },
    rules: {
      eqeqeq: 'error',
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['**/*.{ts,cts,mts}'],
    extends: [typescript.configs.recommended],
    rules: {
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ['packages/**/src/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
    },
  },
  {
    files: ['packages/runtime/src/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        { name: 'queueMicrotask', message: 'Jest fakes it. Import platform/microtask.ts.' },
      ],
    },
  },
  { files: ['**/test/**'], languageOptions: { globals: globals.mocha } },
  layerRules,
  forbid(
    ['packages/protocols/*/src/**', 'examples/custom-protocol/src/**'],
    [
      {
        regex: '^@ipcm/(?!protocol-base($|/))',
        message: 'A protocol imports only protocol-base and its own driver.',
      },
    ],
  ),
);
