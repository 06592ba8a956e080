import { spawnBus } from '@ipcm/runtime';
import { expect } from 'chai';
import { Echo } from './fixtures/services.js';
import { useShell } from './shell.js';

describe('ipcm call', () => {
  const shell = useShell();
  const inline = (options) => shell.start(Echo, { runIn: 'inline', ...options });

  it('takes arguments as JSON or plain words, or from stdin', async () => {
    await inline();
    const words = ['-2', 'two words', '"3"', '{"a":[null]}', '007', ''];
    expect(await shell.json('call', 'Echo', 'echo', ...words)).to.deep.equal([
      -2,
      'two words',
      '3',
      { a: [null] },
      '007',
      '',
    ]);
    const { child, done } = shell.launch(['call', 'Ec', 'say', '--args', '-']);
    child.stdin.end('\ufeff["é😀"]', 'utf16le');
    expect(await done).to.include({ stdout: 'é😀\n', code: 0 });
  });

  it('keeps in JSON the content of what JSON lacks', async () => {
    await inline();
    expect(await shell.json('call', 'Echo', 'rich')).to.deep.equal({
      big: '18446744073709551616',
      map: [['a', [1]]],
      bytes: [1],
      nan: 'NaN',
    });
  });

  it('calls every replica, and reads a stream until the pipe closes', async () => {
    await inline({ replicas: 2 });
    expect(await shell.json('call', 'Echo', 'say', 'hi', '--all')).to.deep.equal(['hi', 'hi']);
    const { child, done, until } = shell.launch(['call', 'Echo', 'count', '--stream']);
    await until('stdout', /^0\n1\n2\n/);
    child.stdout.destroy();
    expect(await done).to.include({ stderr: '', code: 0 });
  });

  it('fails with 1 and one harmless line', async () => {
    await inline({ name: 'echo' });
    expect(await shell.ipcm('call', 'echo', 'fail')).to.include({
      stdout: '',
      stderr: 'error: No \\u001b[2J such luck\n',
      code: 1,
    });
    expect(await shell.ipcm('call', 'other', 'pid')).to.include({
      stderr: "error: No service is called 'other'. Running: echo\n",
      code: 1,
    });
    expect((await shell.ipcm('call', 'echo', 'hang', '--timeout', '20')).stderr).to.contain(
      '20 ms',
    );
  });

  it('never guesses between services, and takes a bus by its info or its id', async () => {
    const bus = await spawnBus();
    try {
      await inline({ name: 'twin' });
      await inline({ name: 'twin', bus });
      await inline({ name: 'twine', bus });
      const { stderr, code } = await shell.ipcm('call', 'twin', 'pid');
      const ids = [...stderr.matchAll(/^ {2}twin on bus (\w+)/gm)].map(([, id]) => id);
      expect({ code, buses: ids.length }).to.deep.equal({ code: 1, buses: 2 });
      for (const named of [bus.info, ids[0]])
        expect(await shell.json('call', 'twin', 'pid', '--bus', named)).to.equal(process.pid);
    } finally {
      await bus.shutdown();
    }
  });
});
