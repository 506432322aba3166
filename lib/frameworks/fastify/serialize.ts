import type { FastifyReply } from 'fastify';
import { textOf } from '../../http/fields';
import { tried } from '../../util';

type Serializer = (payload: unknown) => unknown;

/** What Fastify is about to make of a payload, or `undefined` if that fails or is not certain. */
export function serialize(reply: FastifyReply, payload: unknown): unknown {
  const byReply = tried(() => reply.serialize(payload));
  const byType = serializerByType(reply);
  if (!byType) return byReply;
  // `reply.serialize` does not know the type, and fails, unless a serializer overrides the schema.
  const bySchema = tried(() => byType(payload));
  return byReply === undefined || byReply === bySchema ? bySchema : undefined;
}

/** Present if the response's schema has a `content` for each media type. */
function serializerByType(reply: FastifyReply): Serializer | undefined {
  const status = String(reply.statusCode);
  const found: unknown = [status, `${status.charAt(0)}xx`, 'default']
    .map((name) => reply.getSerializationFunction(name))
    .find(Boolean);
  if (typeof found !== 'object') return undefined;
  const serializers = found as Record<string, Serializer>;
  const [type = ''] = textOf(reply.getHeader('content-type')).toLowerCase().split(';');
  return serializers[type.trim()] ?? serializers['*/*'] ?? JSON.stringify;
}
