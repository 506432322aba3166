import { STATUS_CODES, type ServerResponse } from 'node:http';
import { linesOf, type Headers } from '../http/fields';
import type { Exchange } from './exchange';

/** A response's head as the handler left it, before any hook upstream. */
export interface Head {
  status: number;
  /** Present where it is not the usual one for the status. */
  statusMessage: string | undefined;
  headers: Headers;
  /** The headers' names in the handler's letter case. */
  spellings: string[];
  /** The framework's routes and stage at that moment. Both move on if the handler calls `next`. */
  routes: string[];
  stage: unknown;
}

export function headOf({ res, routes, stage }: Exchange): Head {
  const { statusCode, statusMessage } = res;
  return {
    // Express 4 takes a status as a string too.
    status: statusCode | 0,
    statusMessage: statusMessage === STATUS_CODES[statusCode] ? undefined : statusMessage,
    headers: copyHeaders(res),
    // Every outgoing message of HTTP/1 has this method, though its type is on requests alone.
    spellings: (res as { getRawHeaderNames?: () => string[] }).getRawHeaderNames?.() ?? [],
    routes: routes(),
    stage: stage(),
  };
}

/** `getHeaders` shares its lists with the response, where `appendHeader` changes them. */
export function copyHeaders(res: ServerResponse): Headers {
  const headers = res.getHeaders();
  for (const name in headers) {
    if (Array.isArray(headers[name])) headers[name] = linesOf(headers[name]);
  }
  return headers;
}
