// Loaded by `--import`, so that every traced server has the same SDK. Each request is sampled and each span is batched,
// but none is encoded or sent: that costs the same for a span whoever made it.
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';

const discarding = { export: (_, done) => done({ code: 0 }), shutdown: async () => {} };
new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(discarding)] }).register();
new HttpInstrumentation();
