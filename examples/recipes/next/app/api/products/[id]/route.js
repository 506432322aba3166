import { setPrice } from '../../../../prices.js';

export async function PUT(request, { params }) {
  const [{ id }, { price }] = await Promise.all([params, request.json()]);
  await setPrice(id, price);
  return new Response(null, { status: 204 });
}
