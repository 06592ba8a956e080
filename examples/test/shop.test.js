import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { eventually, range } from '../../packages/runtime/test/support/outcomes.js';

const main = fileURLToPath(new URL('../dist/shop/main.js', import.meta.url));
const browserPath = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, 'chromium'))
  .find(existsSync);

describe('the shop example', () => {
  let folder, shop, url;

  async function open(env) {
    shop = spawn(process.execPath, [main], {
      cwd: folder,
      env: { ...process.env, PORT: '0', TMPDIR: folder, ...env },
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    shop.closed = once(shop, 'close');
    [url] = /http:\S+(?=\/)/.exec((await once(shop.stdout, 'data'))[0]);
  }

  async function killEverything() {
    const children = execFileSync('ps', ['-o', 'pid=', '--ppid', String(shop.pid)], {
      encoding: 'utf8',
    });
    for (const pid of [shop.pid, ...children.match(/\d+/g)]) process.kill(Number(pid), 'SIGKILL');
    await shop.closed;
  }

  const get = async (path) => (await fetch(url + path)).json();
  const post = (path, key) =>
    eventually(() =>
      fetch(url + path, { method: 'POST', headers: { 'idempotency-key': key } })
        .then((response) => response.ok && response.json())
        .catch(() => false),
    );

  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), 'shop-'))));
  afterEach(async () => {
    shop?.kill();
    await shop?.closed;
    rmSync(folder, { recursive: true });
  });

  it('sells no item twice and loses none, when everything is killed in mid-checkout', async function () {
    if (process.platform !== 'linux') this.skip();
    await open();
    // Sixty want two teas each, and there are a hundred.
    const users = range(60).map((n) => `/carts/u${n}`);
    await Promise.all(
      users.flatMap((user) =>
        ['tea', 'tea', 'cocoa'].map((product, n) => post(`${user}/items/${product}`, `add${n}`)),
      ),
    );
    const orders = [];
    for (const wave of range(3)) {
      const checkouts = users
        .slice(20 * wave, 20 * wave + 20)
        .map((user) => post(`${user}/checkout`, 'checkout'));
      await Promise.race(checkouts);
      await killEverything();
      await open();
      orders.push(...(await Promise.all(checkouts)));
    }
    expect(orders).to.eql(Array(60).fill({ order: 1 }));
    const statuses = await eventually(async () => {
      const found = (await Promise.all(users.map(get))).flatMap((cart) =>
        cart.orders.map(({ status }) => status),
      );
      return !found.includes('pending') && found;
    });
    expect(statuses.toSorted()).to.eql([
      ...Array(50).fill('confirmed'),
      ...Array(10).fill('sold out'),
    ]);
    await eventually(async () => (await get('/stock/cocoa')).available >= 50);
    expect([await get('/stock/tea'), await get('/stock/cocoa')]).to.eql([
      { available: 0 },
      { available: 50 },
    ]);
  });

  it('empties a cart that is abandoned', async () => {
    await open({ CART_EXPIRES_MS: '50' });
    await post('/carts/u/items/tea', 'add');
    await eventually(async () => !(await get('/carts/u')).items.tea);
  });

  it('has a page that follows its cart, in a browser', async function () {
    if (!browserPath && process.env.IPCM_TEST_REQUIRE_SERVERS !== '1') this.skip();
    await open();
    const { chromium } = await import('playwright-core');
    const browser = await chromium.launch({
      executablePath: browserPath,
      env: { ...process.env, TMPDIR: folder },
    });
    try {
      const page = await browser.newPage();
      await page.goto(`${url}/?user=a%2Fb`);
      await page.getByText('empty').waitFor();
      await page.getByRole('button', { name: 'Add tea' }).click();
      await page.getByText('1 tea').waitFor();
      await post('/carts/a%2Fb/items/cocoa', 'elsewhere');
      await page.getByText('1 tea, 1 cocoa').waitFor();
      await page.getByRole('button', { name: 'Check out' }).click();
      await page.getByText('confirmed').waitFor();
      expect(await page.locator('#cart, #orders').allTextContents()).to.eql([
        'empty',
        '1 tea, 1 cocoa: confirmed',
      ]);
    } finally {
      await browser.close();
    }
  });
});
