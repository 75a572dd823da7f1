import { writeFile } from 'node:fs/promises';
import { editorSchema } from '../lib/policy/json-schema.ts';

await writeFile('policy.schema.json', `${JSON.stringify(editorSchema(), null, 2)}\n`);
