// The one schema that Turnpike and Fastify both check.
import { z } from 'zod';

export const Order = z.object({
  customer: z.string(),
  items: z.array(z.object({ sku: z.string(), title: z.string(), quantity: z.int().positive(), price: z.number() })),
});
