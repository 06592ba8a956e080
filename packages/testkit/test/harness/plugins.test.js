import { expect } from 'chai';
import { createLoader, load } from '../../dist/harness/plugins.js';
import { evaluate } from '../scripts.js';

const plugin = (name) => ({ name, load: (...args) => ({ [name]: args }) });
const [a, b, c] = ['a', 'b', 'c'].map(plugin);

describe('harness: plugins', () => {
  it('loads bundles within bundles, with the last arguments of each plugin', () => {
    const bundle = [{ plugin: a, args: [1] }, [b, { plugin: c, args: [2] }]];
    expect(load(bundle, { plugin: a, args: [3] }, c)).to.eql({ a: [3], b: [], c: [2] });
  });

  it('leaves out what is excluded, wherever the exclusion stands', () => {
    expect(load({ exclude: a }, [a, b, c], { exclude: 'c' })).to.eql({ b: [] });
  });

  it('refuses to load nothing, a stranger, or two tools of one name', () => {
    expect(() => load()).to.throw('nothing to load');
    expect(() => load(a, { exclude: a })).to.throw('nothing to load');
    expect(() => load('a')).to.throw("'a' is not a plugin");
    expect(() => load(a, { ...a, name: 'twin' })).to.throw('twin gives a second a');
  });

  it('falls back on a custom loader’s defaults', () => {
    const mine = createLoader(a, b);
    expect([mine(), mine(c), mine({ exclude: b })]).to.eql([
      { a: [], b: [] },
      { c: [] },
      { a: [] },
    ]);
  });

  it('loads a project’s own bundle, with the built-in plugins in it', async () => {
    const names = await evaluate(`Object.keys(load(projectBundle(), { exclude: flow }))`, {
      'harness.bundle.js': `export default [assertions, flow, { name: 'own', load: () => ({ own() {} }) }];`,
    });
    expect(names).to.include.members(['ok', 'canOk', 'own']).and.not.include('plan');
  });
});
