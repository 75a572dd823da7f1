import {
  DeleteObjectsCommand,
  GetObjectCommand,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import { chunks } from '../util/lists.ts';
import { StoreError } from '../util/problem.ts';
import { MINUTE } from '../util/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained, isAwsError } from './store-error.ts';

/** Where CloudFormation finds the functions' code and the template. */
export class CodeBucket {
  private readonly client: S3Client;

  constructor(
    settings: AwsSettings,
    readonly name: string,
  ) {
    this.client = new S3Client(clientConfig(settings, 5 * MINUTE));
  }

  /** The region's own address, since CloudFormation takes no other, whatever endpoint this client uses. */
  async urlOf(key: string): Promise<string> {
    const { config } = this.client;
    const { url } = config.endpointProvider({ Region: await config.region(), ForcePathStyle: true });
    return `${url.origin}/${this.name}/${key}`;
  }

  async put(Key: string, Body: Uint8Array | string): Promise<void> {
    await explained('aws', `upload to the bucket ${this.name}`, () =>
      this.client.send(new PutObjectCommand({ Bucket: this.name, Key, Body })),
    );
  }

  get(Key: string): Promise<Uint8Array | undefined> {
    return explained('aws', `fetch ${Key} from the bucket ${this.name}`, async () => {
      const { Body } = await this.client.send(new GetObjectCommand({ Bucket: this.name, Key }));
      return Body?.transformToByteArray();
    });
  }

  /** Undefined if the bucket has been deleted. */
  keys(): Promise<string[] | undefined> {
    return explained('aws', `list the bucket ${this.name}`, async () => {
      const keys: string[] = [];
      try {
        for await (const { Contents = [] } of paginateListObjectsV2(
          { client: this.client },
          { Bucket: this.name },
        ))
          keys.push(...Contents.flatMap(({ Key }) => Key ?? []));
      } catch (error) {
        if (isAwsError(error, 'NoSuchBucket')) return undefined;
        throw error;
      }
      return keys;
    });
  }

  async delete(keys: string[]): Promise<void> {
    const doing = `delete from the bucket ${this.name}`;
    for (const some of chunks(keys, 1000)) {
      const Delete = { Objects: some.map((Key) => ({ Key })), Quiet: true };
      const { Errors: [refused] = [] } = await explained('aws', doing, () =>
        this.client.send(new DeleteObjectsCommand({ Bucket: this.name, Delete })),
      );
      if (refused)
        throw new StoreError(
          'aws-failed',
          `Could not ${doing} (${refused.Code})`,
          'Allow the caller s3:DeleteObject there.',
        );
    }
  }
}
