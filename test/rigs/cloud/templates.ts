import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { CompositeEngine, TemplateFile } from '@aws/cloudformation-validate';
import { AwsFault } from '../../../drill/aws/wire.ts';
import type { ClientConfig } from '../../../lib/aws/client-config.ts';

const MAX_BODY_BYTES = 51_200;

/** Finds the template that a request gives, and validates it. moto would need cfn-lint, which Debian lacks. */
export class Templates {
  private readonly s3: S3Client;
  private engine: InstanceType<typeof CompositeEngine> | undefined;

  constructor(
    config: ClientConfig,
    private readonly folder: string,
  ) {
    this.s3 = new S3Client(config);
  }

  async textIn(form: URLSearchParams): Promise<string> {
    const body = form.get('TemplateBody');
    if (body !== null) {
      if (Buffer.byteLength(body) <= MAX_BODY_BYTES) return body;
      throw new AwsFault('ValidationError', `TemplateBody may hold ${MAX_BODY_BYTES} bytes`);
    }
    // The URL names the real S3, so only its path is used.
    const [, Bucket, ...key] = decodeURIComponent(new URL(form.get('TemplateURL') ?? '').pathname).split('/');
    const { Body } = await this.s3.send(new GetObjectCommand({ Bucket, Key: key.join('/') }));
    return (await Body?.transformToString()) ?? '';
  }

  validate(text: string): void {
    const path = join(this.folder, 'template.json');
    writeFileSync(path, text);
    const { diagnostics } = (this.engine ??= new CompositeEngine()).validateTemplate(new TemplateFile(path));
    const errors = diagnostics.filter(({ severity }) => !['INFO', 'WARN'].includes(severity));
    if (errors.length > 0)
      throw new AwsFault('ValidationError', errors.map(({ message }) => message).join(' '));
  }
}
