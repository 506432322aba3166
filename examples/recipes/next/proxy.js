import { NextResponse } from 'next/server';

export const config = { matcher: '/members' };

/** Stands in for real authentication. */
export function proxy(request) {
  if (request.cookies.get('session')?.value === 'member') return NextResponse.next();
  return NextResponse.redirect(new URL('/', request.url));
}
