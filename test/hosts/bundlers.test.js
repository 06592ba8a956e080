import { cpSync, readdirSync } from 'node:fs';
import { expect } from 'chai';
import { fromManual, program, toolPath, useProjects } from './project.js';

const node = process.execPath;
const esbuild = (...more) => [
  toolPath('esbuild/bin/esbuild'),
  ...fromManual('npx esbuild').trim().split(' ').slice(2),
  ...more,
];
const webpack = (change = '') => [
  node,
  '-e',
  `const config = require('./webpack.config.cjs'); ${change};
  require('webpack')(config, (error, stats) => {
    if (error || stats.hasErrors() || stats.hasWarnings()) throw error ?? new Error(stats.toString());
  });`,
];
const BUNDLERS = {
  esbuild: () => esbuild(),
  'esbuild, to CommonJS': () => esbuild('--format=cjs', '--outfile=out/app.cjs'),
  Vite: () => [node, toolPath('vite/bin/vite.js'), 'build'],
  Rollup: () => [node, toolPath('rollup/dist/bin/rollup'), '--config'],
  webpack: () => webpack(),
  'webpack, to an ES module': () =>
    webpack(`config.experiments = { outputModule: true };
      Object.assign(config.output, { filename: 'app.mjs', library: { type: 'module' } })`),
};

describe('a bundle', () => {
  const newProject = useProjects();

  /** Builds `main`, and gives a folder with nothing but the bundle, and the command that runs it. */
  async function bundle(command, main, { installed = false } = {}) {
    const configs = ['vite.config.mjs', 'rollup.config.mjs', 'webpack.config.cjs'].map((name) => [
      name,
      fromManual(name),
    ]);
    const source = newProject(
      { 'main.js': main, 'probe.js': program('probe.js'), ...Object.fromEntries(configs) },
      { tools: ['@rollup', 'webpack'] },
    );
    await source.output(command);
    const files = readdirSync(source.path('out')).filter((name) => !name.endsWith('.txt'));
    expect(files).to.have.length(1);
    const target = newProject({}, { installed });
    cpSync(source.path('out', files[0]), target.path(files[0]));
    // As on another machine, which has neither the sources nor a bundler's paths to them.
    source.remove();
    return [target, [node, files[0]]];
  }

  for (const [name, command] of Object.entries(BUNDLERS)) {
    it(`of ${name} runs services and workers everywhere, and says what else needs`, async () => {
      const [target, words] = await bundle(command(), program('bundle-entry.js'));
      const { pool, unexported, byName, storeByName, ...seen } = JSON.parse(
        await target.output(words),
      );
      expect(seen).to.eql({
        process: [5, ''],
        thread: [5, ''],
        inline: [5, ''],
        side: 'right',
        count: 1,
        hasKeeper: true,
      });
      expect(pool).to.include('--external:@ipcm/runtime');
      expect(unexported).to.include('In a bundle, export it from the entry file');
      expect(storeByName).to.include("export { stateStore } from '@ipcm/protocol-sqlite'");
      expect(byName).to.match(/bundle.*import protocol from '@ipcm\/protocol-memory'/);
    });
  }

  it("runs the manual's program", async () => {
    const [target, words] = await bundle(esbuild(), fromManual('main.js'));
    expect(await target.output(words)).to.equal('2\n');
  });

  it('runs pools with the setting that the error gives', async () => {
    const [target, words] = await bundle(
      esbuild('--external:@ipcm/runtime'),
      program('bundle-entry.js'),
      { installed: true },
    );
    expect(JSON.parse(await target.output(words))).to.include({ pool: '', side: 'right' });
  });

  for (const [how, flags, main] of [
    ['at its top level', [], 'await start(Probe);'],
    ['of another file', [], "await start({ module: new URL('package.json', import.meta.url) });"],
    ['in a thread', [], "await start(Probe, { runIn: 'thread' });"],
    [
      'in a main function',
      ['--format=cjs', '--outfile=out/app.cjs'],
      '(async () => { await start(Probe); })();',
    ],
  ]) {
    it(`says to guard a main program that starts a service ${how}`, async () => {
      const source = `import { start } from '@ipcm/runtime'; import { Probe } from './probe.js'; ${main}`;
      const [target, words] = await bundle(esbuild(...flags), source);
      const { stderr } = await target.launch(words).ended;
      expect(/Cannot start \w+: \/.*/.exec(stderr)?.[0], stderr).to.match(
        /bundled.*isMain.*export each service/,
      );
    });
  }

  it('is not taken for the main program in a child that looks at its arguments', async () => {
    const main = fromManual('main.js').replace(
      'isMain(import.meta.url)',
      'process.argv[1] === __filename',
    );
    const [target, words] = await bundle(BUNDLERS['esbuild, to CommonJS'](), main);
    expect(await target.output(words)).to.equal('2\n');
  });
});
