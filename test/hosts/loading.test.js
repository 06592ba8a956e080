import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { fromManual, nodeOf, program, useProjects } from './project.js';

const node = process.execPath;

describe('the packages', () => {
  const newProject = useProjects();

  it('are one and the same for import and require', async () => {
    const project = newProject({
      'main.js': `
        import { createRequire } from 'node:module';
        for (const name of ['runtime', 'testkit', 'testkit/harness', 'protocol-base', 'protocol-memory']) {
          const required = createRequire(import.meta.url)('@ipcm/' + name);
          const exported = Object.entries(await import('@ipcm/' + name));
          console.log(exported.length > 0 && exported.every(([key, value]) => required[key] === value));
        }`,
    });
    expect(await project.output([node, 'main.js'])).to.equal('true\n'.repeat(5));
  });

  it("show the runtime's own lines in a stack", async () => {
    const project = newProject({
      'main.js':
        "import { start } from '@ipcm/runtime'; await start(1).catch((error) => console.log(error.stack));",
    });
    const stack = await project.output([node, '--enable-source-maps', 'main.js']);
    const [, file, line] = /at locate \((.*\.ts):(\d+)/.exec(stack);
    expect(project.read(join('..', file.split('/installed/')[1])).split('\n')[line - 1]).to.include(
      'throw badOption',
    );
  });

  it("use Node's compile cache, and leave nothing in the temporary folder", async () => {
    const project = newProject({ 'main.js': fromManual('main.js') });
    await project.output([nodeOf(24), 'main.js']);
    const { stderr } = await project.launch([nodeOf(24), 'main.js'], {
      NODE_DEBUG_NATIVE: 'COMPILE_CACHE',
    }).ended;
    expect(stderr).to.match(/runtime\.cjs was accepted/);
    expect(readdirSync(project.tmp)).to.eql([]);
  });

  it('let a debugger and a profiler attach to a service as the manual says', async () => {
    const project = newProject({
      'main.js': fromManual('main.js'),
      'debug.js': fromManual('main-debug.js'),
    });
    expect((await project.launch([node, 'debug.js']).ended).stderr).to.include(
      'Debugger listening',
    );
    expect(project.read(join('profiles', readdirSync(project.path('profiles'))[0]))).to.include(
      'runtime.cjs',
    );
  });

  it("run what a task has left behind in a pool's idle threads", async () => {
    const project = newProject({
      'main.js': `
        import { once } from 'node:events';
        import { isMain, Service, start } from '@ipcm/runtime';
        // Only a thread whose event loop turns can hear this, after its task has returned.
        export function linger() {
          const channel = new BroadcastChannel('idle');
          channel.onmessage = ({ data }) => data === 'now' && setTimeout(() => channel.postMessage('ran'), 50);
        }
        export class Owner extends Service {
          static module = import.meta.url;
          async run() {
            await this.ctx.pool(import.meta.url, { minThreads: 0 }).call.linger();
            const channel = new BroadcastChannel('idle');
            channel.postMessage('now');
            return (await once(channel, 'message'))[0].data;
          }
        }
        if (isMain(import.meta.url)) {
          const owner = await start(Owner);
          console.log(await owner.call.run());
          await owner.stop();
        }`,
    });
    expect(await project.output([node, 'main.js'])).to.equal('ran\n');
  });

  it('run on Node 22', async () => {
    const project = newProject({ 'probe.js': program('probe.js'), 'tour.js': program('tour.js') });
    expect(await project.output([nodeOf(22), 'tour.js'])).to.include('inline stopped');
  });
});

describe('TypeScript', () => {
  const newProject = useProjects();
  const MAIN = `
    (async () => {
      for (const runIn of ['process', 'thread'] as const) {
        const subject = await start(Subject, { runIn });
        console.log(await subject.call.run());
        await subject.stop();
      }
    })();`;

  /** It has a parameter property, an enum and an import that Node's type stripping cannot follow. */
  const sources = (isEsm) => {
    const [self, suffix] = isEsm ? ['import.meta.url', '.js'] : ['__filename', ''];
    return {
      'package.json': JSON.stringify({ type: isEsm ? 'module' : 'commonjs' }),
      'tsconfig.json': JSON.stringify({
        compilerOptions: { target: 'es2022', module: 'nodenext' },
        'ts-node': { transpileOnly: true },
      }),
      'step.ts': 'export enum Step { One = 1 }',
      'subject.ts': `
        import { Service } from '@ipcm/runtime';
        import { Step } from './step${suffix}';
        export const next = (n: number) => n + Step.One;
        export class Subject extends Service {
          static module = ${self};
          constructor(private from = 1) { super(); }
          run() { return this.ctx.pool<any>(${self}, { maxThreads: 1 }).call.next(this.from); }
        }`,
      'main.ts': `import { start } from '@ipcm/runtime'; import { Subject } from './subject${suffix}'; ${MAIN}`,
      'tsx-inside.mjs':
        "import { register } from 'tsx/esm/api'; register(); await import('./main.ts');",
      'preload.ts': 'enum Preloaded { Yes }',
      'preload.mjs': '',
      'ts-node-inside.cjs': "require('ts-node/register'); require('./main.ts');",
    };
  };

  for (const [loader, isEsm, args, versions] of [
    ['tsx', true, ['tsx-inside.mjs'], [20, 22, 24, 26]],
    ['tsx', true, ['--import', 'tsx', 'main.ts'], [22, 24]],
    ['tsx', true, ['--import', 'tsx', '--import', './preload.ts', 'main.ts'], [20]],
    ['ts-node', false, ['--import', './preload.mjs', 'ts-node-inside.cjs'], [20]],
    ['tsx', false, ['node_modules/tsx/dist/cli.mjs', 'main.ts'], [20, 26]],
    ['ts-node', false, ['ts-node-inside.cjs'], [20, 26]],
    ['ts-node', false, ['node_modules/ts-node/dist/bin.js', 'main.ts'], [24]],
  ]) {
    for (const version of versions) {
      it(`loads as its starter does: node ${args.join(' ')}, on ${version}`, async () => {
        const project = newProject(sources(isEsm), { tools: [loader, 'typescript'] });
        expect(await project.output([nodeOf(version), ...args])).to.equal('2\n2\n');
      });
    }
  }

  for (const version of [22, 24, 26]) {
    it(`is left to Node ${version} where that strips the starter's, though tsx is installed`, async () => {
      const project = newProject(
        {
          ...sources(true),
          // Node blanks the type out, where a compiler would close the gap.
          'main.ts': `
            import { isMain, Service, start } from '@ipcm/runtime';
            export class Subject extends Service { static module = import.meta.url; run(): string { return /\\(\\) {5}/.test(String(this.run)); } }
            if (isMain(import.meta.url)) {
              await start({ module: new URL('./subject.ts', import.meta.url) }).catch((error) => console.log(/--import tsx/.test(error.message)));
              ${MAIN}
            }`,
        },
        { tools: ['tsx'] },
      );
      expect(await project.output([nodeOf(version), 'main.ts'])).to.equal('true\n'.repeat(3));
    });
  }
});
