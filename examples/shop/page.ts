import { PRODUCTS } from './stock.ts';

/** One user's cart, which follows the entity as that changes. `?user=` picks the user. */
export const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Shop</title>
<h1>Shop</h1>
${PRODUCTS.map((product) => `<button data-path="items/${product}">Add ${product}</button>`).join('\n')}
<h2>Cart</h2>
<p id="cart"></p>
<button data-path="checkout">Check out</button>
<p id="error" role="alert"></p>
<h2>Orders</h2>
<ol id="orders"></ol>
<script type="module">
  const user = new URLSearchParams(location.search).get('user') ?? 'guest';
  const base = '/carts/' + encodeURIComponent(user);
  const $ = (id) => document.getElementById(id);
  const list = (items) => Object.entries(items).map(([name, count]) => count + ' ' + name).join(', ');
  const line = (textContent) => Object.assign(document.createElement('li'), { textContent });

  new EventSource(base + '/live').onmessage = ({ data }) => {
    const { items, orders } = JSON.parse(data);
    $('cart').textContent = list(items) || 'empty';
    $('orders').replaceChildren(...orders.map((order) => line(list(order.items) + ': ' + order.status)));
  };
  for (const button of document.querySelectorAll('button')) {
    button.onclick = async () => {
      const headers = { 'idempotency-key': crypto.randomUUID() };
      const response = await fetch(base + '/' + button.dataset.path, { method: 'POST', headers });
      $('error').textContent = (await response.json()).error ?? '';
    };
  }
</script>
`;
