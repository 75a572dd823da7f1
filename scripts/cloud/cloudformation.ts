import { AwsFault, xmlAnswer } from '../../drill/aws/wire.ts';
import { importedIn, importFault, type Imported } from './import-rules.ts';
import type { Moto } from './moto.ts';
import type { Stacks, Template } from './stacks.ts';
import type { Tables } from './tables.ts';
import type { Templates } from './templates.ts';
import { withBody, type AwsRequest, type Reply } from './wire.ts';

/** moto's CloudFormation, with what it lacks: validation and imports. */
export class CloudFormation {
  /** By stack and name. Carrying one out drops the others of its stack. */
  private readonly changeSets = new Map<string, Map<string, Imported[]>>();
  /** The stacks whose last change was an import, which moto takes for an update. */
  private readonly justImported = new Set<string>();

  constructor(
    private readonly moto: Moto,
    private readonly stacks: Stacks,
    private readonly templates: Templates,
    private readonly tables: Tables,
  ) {}

  async answer(request: AwsRequest): Promise<Reply> {
    try {
      return await this.route(request, request.form.get('StackName') ?? '');
    } finally {
      if (/^(Create|Execute|Update|Delete)/.test(request.action)) this.stacks.forget();
    }
  }

  private async route(request: AwsRequest, stackName: string): Promise<Reply> {
    const { action, form } = request;
    switch (action) {
      case 'ValidateTemplate':
        this.templates.validate(await this.templates.textIn(form));
        return xmlAnswer(action, '');
      case 'CreateChangeSet':
        return this.createChangeSet(request, stackName);
      case 'ExecuteChangeSet':
        return this.executeChangeSet(request, stackName);
      case 'DeleteChangeSet':
        // AWS takes one that is not there as deleted, and moto crashes.
        return this.changeSets.get(stackName)?.delete(form.get('ChangeSetName') ?? '')
          ? this.moto.answer(request)
          : xmlAnswer(action, '');
      case 'DescribeStackResource':
        return this.describeResource(request, stackName);
      case 'DescribeStacks': {
        const reply = await this.moto.answer(request);
        if (!this.justImported.has(stackName)) return reply;
        return { ...reply, body: String(reply.body).replace('>UPDATE_COMPLETE<', '>IMPORT_COMPLETE<') };
      }
      default:
        return this.moto.answer(request);
    }
  }

  private async createChangeSet(request: AwsRequest, stackName: string): Promise<Reply> {
    const form = new URLSearchParams(request.form);
    const text = await this.templates.textIn(form);
    if (form.get('ChangeSetType') === 'IMPORT') await this.admitImport(form, text, stackName);
    // moto crashes when an update drops a type that it has skipped.
    form.set('TemplateBody', text.replaceAll('AWS::CloudFormation::WaitConditionHandle', 'AWS::SQS::Queue'));
    form.delete('TemplateURL');
    const own = this.changeSets.get(stackName) ?? new Map<string, Imported[]>();
    this.changeSets.set(stackName, own.set(form.get('ChangeSetName') ?? '', importedIn(form)));
    return this.moto.answer(withBody(request, String(form)));
  }

  private async admitImport(form: URLSearchParams, text: string, stackName: string): Promise<void> {
    const account = { stacks: await this.stacks.all(), tableNames: await this.tables.names() };
    const fault = importFault(form, JSON.parse(text) as Template, account);
    if (fault) throw new AwsFault('ValidationError', fault);
    this.templates.validate(text);
    // For any change set but an update, moto makes another stack of the same name.
    const stack = await this.stacks.named(stackName);
    if (stack?.status === 'REVIEW_IN_PROGRESS') await this.stacks.delete(stackName);
    else if (stack) form.set('ChangeSetType', 'UPDATE');
  }

  private async executeChangeSet(request: AwsRequest, stackName: string): Promise<Reply> {
    const imported = this.changeSets.get(stackName)?.get(request.form.get('ChangeSetName') ?? '');
    if (!imported) throw new AwsFault('ChangeSetNotFound', 'The change set does not exist', 404);
    this.changeSets.delete(stackName);
    const restores = await Promise.all(imported.map(({ tableName }) => this.tables.setAside(tableName)));
    const reply = await this.moto.answer(request);
    for (const restore of restores) await restore();
    if (imported.length > 0) this.justImported.add(stackName);
    else this.justImported.delete(stackName);
    return reply;
  }

  /** moto crashes on a stack that has a type which it skips. */
  private async describeResource({ action, form }: AwsRequest, stackName: string): Promise<Reply> {
    const id = form.get('LogicalResourceId') ?? '';
    const stack = await this.stacks.named(stackName);
    if (!stack) throw new AwsFault('ValidationError', `Stack '${stackName}' does not exist`);
    if (!stack.template.Resources[id])
      throw new AwsFault('ValidationError', `Resource ${id} does not exist for stack ${stackName}`);
    const physicalId = `<PhysicalResourceId>${stack.physicalIds.get(id) ?? id}</PhysicalResourceId>`;
    return xmlAnswer(
      action,
      `<StackResourceDetail>${physicalId}<ResourceStatus>CREATE_COMPLETE</ResourceStatus></StackResourceDetail>`,
    );
  }
}
