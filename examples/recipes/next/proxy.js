import { NextResponse } from 'next/server';

export const config = { matcher: '/members' };

/** Stands in for real authentication. The office's gateway sets X-Role, and removes it from others. */
export function proxy(request) {
  if (request.headers.get('x-role') === 'staff') return NextResponse.next();
  if (request.cookies.get('session')?.value === 'member') return NextResponse.next();
  return NextResponse.redirect(new URL('/', request.url));
}
