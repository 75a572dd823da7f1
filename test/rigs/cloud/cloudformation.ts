import { AwsFault, xmlAnswer } from '../../../drill/aws/wire.ts';
import type { Template } from '../../../stack/template.ts';
import type { Moto } from './moto.ts';
import { declared, type Stacks } from './stacks.ts';
import type { Tables } from './tables.ts';
import type { Templates } from './templates.ts';
import { withBody, type AwsRequest, type Reply } from './wire.ts';

const TABLE = 'AWS::DynamoDB::Table';

/** moto forgets a table whose settings have changed, and then cannot update a role that refers to it. */
const LEDGER_ARN = {
  reference: /\{\s*"Fn::GetAtt":\s*\[\s*"Ledger",\s*"Arn"\s*\]\s*\}/g,
  literal: 'arn:aws:dynamodb:eu-west-1:123456789012:table/ledger',
};

const withLiteralArn = (template: string): string =>
  template.replace(LEDGER_ARN.reference, `"${LEDGER_ARN.literal}"`);

/** The template is text within XML, whose quotes may be escaped. */
const withReference = (xml: string): string =>
  xml.replace(
    new RegExp(`("|&#34;|&quot;)${LEDGER_ARN.literal}\\1`, 'g'),
    '{$1Fn::GetAtt$1:[$1Ledger$1,$1Arn$1]}',
  );

/** A change set goes by its name, or by an ARN that holds it. */
const changeSetIn = (form: URLSearchParams): string =>
  form.get('ChangeSetName')?.replace(/^arn:.*?\/|\/.*/g, '') ?? '';

/** moto's CloudFormation, with what it lacks: validation, imports, and change sets that go stale. */
export class CloudFormation {
  /** The tables that each takes in, by stack and name. Carrying one out drops the others of its stack. */
  private readonly changeSets = new Map<string, Map<string, string[]>>();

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
        return this.changeSets.get(stackName)?.delete(changeSetIn(form))
          ? this.moto.answer(request)
          : xmlAnswer(action, '');
      case 'GetTemplate': {
        const reply = await this.moto.answer(request);
        return { ...reply, body: withReference(String(reply.body)) };
      }
      case 'DescribeStackResource':
        return this.describeResource(request, stackName);
      default:
        return this.moto.answer(request);
    }
  }

  private async createChangeSet(request: AwsRequest, stackName: string): Promise<Reply> {
    const form = new URLSearchParams(request.form);
    const text = await this.templates.textIn(form);
    this.templates.validate(text);
    const template = JSON.parse(text) as Template;
    const hasRoles = Object.values(template.Resources).some(({ Type }) => Type === 'AWS::IAM::Role');
    if (hasRoles && !/CAPABILITY_(NAMED_)?IAM/.test(String(form)))
      throw new AwsFault('InsufficientCapabilitiesException', 'Requires capabilities : [CAPABILITY_IAM]');
    const imported = await this.importsOf(
      template,
      stackName,
      form.get('ImportExistingResources') === 'true',
    );
    form.set('TemplateBody', withLiteralArn(text));
    form.delete('TemplateURL');
    const own = this.changeSets.get(stackName) ?? new Map<string, string[]>();
    this.changeSets.set(stackName, own.set(changeSetIn(form), imported));
    return this.moto.answer(withBody(request, String(form)));
  }

  /** By the rules in CloudFormation's guide. AWS would fail the change set, where this refuses the call. */
  private async importsOf(template: Template, stackName: string, mayImport: boolean): Promise<string[]> {
    const [stacks, present] = [await this.stacks.all(), await this.tables.names()];
    return Object.values(template.Resources).flatMap(({ Type, Properties, DeletionPolicy = '' }) => {
      const name = Type === TABLE && present.find((table) => table === Properties.TableName);
      const owner = stacks.find((stack) =>
        declared<{ TableName?: string }>(stack, TABLE).some(({ TableName }) => TableName === name),
      );
      if (!name || owner?.name === stackName) return [];
      const fault =
        (owner && `${name} already exists in stack ${owner.name}`) ??
        (!mayImport
          ? `${name} already exists`
          : !DeletionPolicy.startsWith('Retain') && `${name} must be retained`);
      if (fault) throw new AwsFault('ValidationError', fault);
      return name;
    });
  }

  private async executeChangeSet(request: AwsRequest, stackName: string): Promise<Reply> {
    const imported = this.changeSets.get(stackName)?.get(changeSetIn(request.form));
    if (!imported) throw new AwsFault('ChangeSetNotFound', 'The change set does not exist', 404);
    this.changeSets.delete(stackName);
    const restores = await Promise.all(imported.map((name) => this.tables.setAside(name)));
    const reply = await this.moto.answer(request);
    for (const restore of restores) await restore();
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
