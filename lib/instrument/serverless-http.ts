import type { RequestHeaders } from '../http/request';

interface FromLambda {
  apiGateway?: {
    event?: { headers?: Record<string, string> | null; cookies?: string[] | null; body?: unknown };
  };
}

/**
 * A request's headers, with the lines that it arrived with. `serverless-http` leaves `rawHeaders`
 * empty, but keeps the Lambda event. Without that, the request is like any other made-up one: only
 * its current headers count.
 */
export function headersOf(req: RequestHeaders & FromLambda): RequestHeaders {
  const event = req.rawHeaders.length === 0 ? req.apiGateway?.event : undefined;
  if (!event) return req;
  const cookies = event.cookies?.flatMap((cookie) => ['cookie', cookie]) ?? [];
  const rawHeaders = [...Object.entries(event.headers ?? {}).flat(), ...cookies];
  return { headers: req.headers, rawHeaders };
}

/** The body as the Lambda event has it, or else `''`. */
export function eventBodyOf(req: RequestHeaders & FromLambda): string {
  const body = req.apiGateway?.event?.body;
  return typeof body === 'string' ? body : '';
}
