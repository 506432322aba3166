import { Suspense } from 'react';
import { priceOf, setPrice } from '../../../prices.js';

export const dynamic = 'force-dynamic';

/** A real action checks who is calling, and so does a real route handler. */
async function save(form) {
  'use server';
  await setPrice(form.get('id'), Number(form.get('price')));
}

async function Price({ id }) {
  return <h1>{`Price: ${await priceOf(id)}`}</h1>;
}

export default async function Product({ params }) {
  const { id } = await params;
  return (
    <form action={save}>
      <Suspense fallback="Loading">
        <Price id={id} />
      </Suspense>
      <input name="id" type="hidden" value={id} />
      <input name="price" type="number" />
      <button>Save</button>
    </form>
  );
}
