import * as z from 'zod';
import { policySchema } from './schema.ts';

/** The parts of JSON Schema that the policy uses. */
export interface Shape {
  type?: string;
  properties?: Record<string, Shape>;
  additionalProperties?: Shape | boolean;
  items?: Shape;
}

export const policyShape = z.toJSONSchema(policySchema, { io: 'input', target: 'draft-7' }) as Shape;

/** For editors. Like the loader, it takes one value where a list is expected, and numbers as names. */
export function editorSchema(): unknown {
  return JSON.parse(
    JSON.stringify({ title: 'noon-lockdown policy', ...policyShape }),
    (_key, value: Shape) => {
      if (value?.type !== 'array' || value.items?.type !== 'string') return value;
      const item = { ...value.items, type: ['string', 'number'] };
      return { ...value, type: ['array', 'string', 'number'], items: item };
    },
  );
}
