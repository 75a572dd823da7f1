// After AWSCURRENT has been moved, moto goes on giving the old version unless a read names the label.
import { json } from '../../../drill/http.ts';
import type { Moto } from './moto.ts';
import { withBody, type AwsRequest, type Reply } from './wire.ts';

interface Read {
  SecretId?: string;
  SecretIdList?: string[];
  VersionId?: string;
}

function readOne(moto: Moto, request: AwsRequest, read: Read): Promise<Reply> {
  const headers = { ...request.headers, 'x-amz-target': 'secretsmanager.GetSecretValue' };
  const named = read.VersionId ? read : { VersionStage: 'AWSCURRENT', ...read };
  return moto.answer(withBody({ ...request, headers }, JSON.stringify(named)));
}

export async function answerSecrets(moto: Moto, request: AwsRequest): Promise<Reply> {
  const read = JSON.parse(String(request.body)) as Read;
  if (request.action === 'GetSecretValue') return readOne(moto, request, read);
  if (request.action !== 'BatchGetSecretValue' || !read.SecretIdList) return moto.answer(request);
  const batch = { SecretValues: [] as object[], Errors: [] as object[] };
  for (const SecretId of read.SecretIdList) {
    const { status, body } = await readOne(moto, request, { SecretId });
    const answer = JSON.parse(String(body)) as { __type?: string };
    if (status === 200) batch.SecretValues.push(answer);
    else batch.Errors.push({ SecretId, ErrorCode: answer.__type });
  }
  return json(200, batch);
}
