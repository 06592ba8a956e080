// Joins what tsc has built into one script, which the small files of `boot` load. Every service's
// process loads the runtime, and Node takes longer to find and link a hundred modules than to start.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const dist = fileURLToPath(new URL('dist', import.meta.url));
const outdir = join(dist, 'bundle');

// Importing a built-in module reads all of its lazy exports, and so loads parts that we never use.
const plainBuiltins = {
  name: 'plain-builtins',
  setup({ onLoad }) {
    onLoad({ filter: /\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(
        /^import (?:\* as (\w+)|(\{[^}]*\})) from ('node:[\w/]+');/gm,
        (_, whole, names, module) =>
          `const ${whole ?? names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${module});`,
      ),
    }));
  },
};

const settings = {
  absWorkingDir: dist,
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: ['piscina', 'commander'],
  plugins: [plainBuiltins],
  metafile: true,
};

rmSync(outdir, { recursive: true, force: true });

const mains = readdirSync(new URL('src/boot', import.meta.url)).filter(
  (file) => file.endsWith('-main.ts') && file !== 'process-main.ts',
);
const boot = await build({
  ...settings,
  entryPoints: mains.map((file) => `boot/${file.replace(/ts$/, 'js')}`),
  outdir: join(outdir, 'boot'),
});

const superjson = await build({
  ...settings,
  entryPoints: ['boot/superjson.cjs'],
  outfile: join(outdir, 'boot/superjson.cjs'),
  format: 'cjs',
});

await build({
  ...settings,
  entryPoints: ['boot/process-main.js'],
  outfile: join(outdir, 'boot/process-main.cjs'),
  format: 'cjs',
  define: { 'import.meta': 'importMeta' },
  banner: {
    js: `'use strict';
const importMeta = {
  url: process.getBuiltinModule('node:url').pathToFileURL(__filename).href,
  resolve: (specifier) => require('./resolver-main.js').resolve(specifier),
};`,
  },
});

// A script has no `import.meta` or `import()` of its own, so it is a function that is handed both.
const runtime = await build({
  ...settings,
  entryPoints: ['entry/runtime.js'],
  format: 'iife',
  globalName: 'runtime',
  define: { 'import.meta': 'importMeta' },
  // Each child reads and keeps the source. Names stay, for stack traces.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 120,
  legalComments: 'none',
  write: false,
});
const body = runtime.outputFiles[0].text
  .replaceAll(/\bimport\(/g, 'importModuleOfLoader(')
  // V8 keeps pure ASCII in half the memory. Only patterns still hold anything else.
  .replaceAll(
    /[\u0080-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
writeFileSync(
  join(outdir, 'boot/runtime.js'),
  `(function (importMeta, importModuleOfLoader) {${body}return runtime;\n})\n`,
);

const names = Object.keys(await import('./dist/index.js'));
const contents = `import { loadRuntime } from './boot/load.js';
export const { ${names} } = loadRuntime(new URL('boot/runtime.js', import.meta.url)).api;`;
await build({
  ...settings,
  stdin: { contents, resolveDir: dist },
  outfile: join(outdir, 'index.js'),
});

const inputs = [runtime, boot, superjson].flatMap(({ metafile }) => Object.keys(metafile.inputs));
const folders = inputs.flatMap(
  (input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [],
);
const notices = [...new Set(folders)].sort().map((folder) => {
  const read = (name) => readFileSync(join(dist, folder, name), 'utf8');
  const { name, version } = JSON.parse(read('package.json'));
  return `${name} ${version}\n\n${read(readdirSync(join(dist, folder)).find((file) => /^licen[cs]e/i.test(file)))}`;
});
writeFileSync(join(outdir, 'THIRD-PARTY-LICENSES.txt'), notices.join(`\n${'-'.repeat(80)}\n`));
