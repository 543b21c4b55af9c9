/** A handler answers with this, which shows that its server has really continued the caller's trace. */
export async function traceReader(readsTrace) {
  if (!readsTrace) return undefined;
  const { trace } = await import('@opentelemetry/api');
  return () => trace.getActiveSpan()?.spanContext().traceId ?? 'none';
}
